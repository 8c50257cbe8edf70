"""Each shipped experiment and example, at a small size, shows what its comment says."""

from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import simstudy

EXAMPLES = Path(__file__).parent.parent / "examples"


def experiment(name, *overrides):
    ds = simstudy.run(None, [f"experiment={name}", *overrides])
    assert (ds.status == "ok").all()
    return ds


@pytest.mark.parametrize(
    "name, size",
    [("ar1_rho_grid", "dimension=9"), ("block_vs_full", "dimension=[12,51]"), ("correlated_assets", "seed=1")],
)
def test_methods_agree(name, size):
    ds = experiment(name, size)
    assert abs(ds.estimate - ds.estimate.sel(factorization="cholesky")).max() < 1e-10


def test_exact_moments():
    estimates = experiment("exact_moments", "replicates=3").estimate.squeeze()
    assert_allclose(estimates.sel(exact="true").T, [[100, 0.4, 0]] * 3, atol=1e-10)
    assert (estimates.sel(exact="false", statistic="covariance_error") > 1e-3).all()


def test_upper_triangle():
    assert experiment("upper_triangle")["sample"].squeeze().shape == (10, 4)
    x = experiment("upper_triangle", "params.exact=true")["sample"].squeeze().values
    assert_allclose([x.mean(axis=0), np.cov(x.T)[3]], [[1, 2, -3, 0], [0.07, -0.71, 0.03, 0.01]], atol=1e-10)


def test_singular():
    ds = experiment("singular", "replicates=3").sel(rho=1, dimension=50, statistic="correlation").squeeze()
    assert list(ds.factor_rank) == [50, 1, 1] and "jitter added" in ds.message[0].item()
    assert_allclose(ds.estimate, 1, atol=1e-10)


def test_robust_standard_errors():
    ds = simstudy.run(EXAMPLES / "robust_se/study.yaml", ["replicates=1000", "dimension=200", "rho=[0,0.8]"])
    coverage = simstudy.summarize(ds).value.sel(measure="coverage").squeeze()
    # With both series AR(1), the ordinary variance is too small by (1 + rho^2) / (1 - rho^2): coverage 0.64.
    assert_allclose(coverage.sel(statistic="ordinary"), [0.95, 0.64], atol=0.045)
    assert coverage.sel(statistic="robust", rho=0.8) > 0.75
    x, y = simstudy.replay(ds, replicate=3, rho=0.8)
    fit = sm.OLS(y, sm.add_constant(x)).fit(cov_type="HAC", cov_kwds={"maxlags": 4, "use_correction": True})
    assert ds.se.sel(statistic="robust", rho=0.8, replicate=3).item() == pytest.approx(fit.bse[1])


def test_correlation_power():
    ds = simstudy.run(EXAMPLES / "correlation_power/study.yaml", ["replicates=2000", "sample_size=50"])
    rate = simstudy.summarize(ds).value.sel(measure="rejection_rate").squeeze()
    # By Fisher's z, Pearson's test has power 0.83 at rho = 0.4 and n = 50.
    assert_allclose(rate.sel(distribution="normal", statistic="correlation", rho=[0, 0.4]), [0.05, 0.83], atol=0.03)
    assert (
        rate.sel(distribution="t", rho=0, statistic="correlation")
        > 0.1
        > rate.sel(distribution="t", rho=0, statistic="spearman")
    )
