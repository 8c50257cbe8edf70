"""What users have stored must open in every later version, and a seed must keep giving the same normals.

Nothing here is ever regenerated. A new format or stream adds its own files and figures.
"""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simstudy

FORMAT_1 = Path(__file__).parent / "format1"


@pytest.fixture
def project(here):
    shutil.copytree(FORMAT_1, ".", dirs_exist_ok=True)


def test_the_first_normals_of_stream_1():
    assert simstudy.sample(simstudy.AR1(3, 0), 2, rng=42).tolist() == [
        [0.06296017342503162, 1.87984572913103, -2.1946769846780865],
        [0.40118942322594825, -1.4498143078107542, 0.6699017599474939],
    ]
    assert simstudy.sample(simstudy.AR1(3, 0), 1, rng=42, distribution="t", df=5).tolist() == [
        [0.062462951064467066, 1.864999814958816, -2.1773447187131953]
    ]
    many = simstudy.sample(simstudy.AR1(101, 0), 1000, rng=42).astype("<f8").tobytes()
    assert hashlib.sha256(many).hexdigest() == "99e256907ca0d9d4d6e775b712e113cc6d4803fdecb9319cad440148183f9751"


@pytest.mark.parametrize(
    "study, expected",
    [
        ({}, [1.0860261752397735, 3931476376688957]),
        ({"common_random_numbers": True}, [-0.7973718664413794, 4970247865368130]),
        ({"structure": "matrix", "params": {"matrix": [[1, 0.5], [0.5, 2]]}}, [-0.6568155439703864, 4236558047285520]),
    ],
)
def test_the_keys_of_stream_1(study, expected):
    def f(x, rng):
        return {"x": x[0, 0], "rng": float(rng.bit_generator.random_raw() >> 11)}

    ds = simstudy.run({"stream_version": 1, "replicates": 2, "statistic": f, "runner": {"n_jobs": 1}} | study)
    assert ds.estimate.sel(replicate=1).values.ravel().tolist() == expected


def test_results_of_format_1_open_replay_and_extend(project, cli, same):
    old = simstudy.load("finished/results.nc").load()
    old.close()
    fresh = simstudy.run("study.yaml")
    same(old, fresh[list(old)])
    assert {"estimate", "se", "se_df", "lower", "upper", "pvalue", "truth", "sample"} <= set(old)
    cell = {"structure": "ar1", "rho": 0.3, "distribution": "t", "replicate": 7}
    assert_allclose(simstudy.replay("finished", **cell), old["sample"].sel(cell).squeeze(), rtol=1e-12)
    assert cli("summary", "finished")[0] == cli("resume", "finished", "replicates=15")[0] == 0
    same(simstudy.load("finished"), simstudy.run("study.yaml", ["replicates=15"]))


def test_an_unfinished_run_of_format_1_opens_and_resumes(project, cli, same):
    ds, fresh = simstudy.load("unfinished").load(), simstudy.run("study.yaml")
    assert ds.completed.sel(statistic="first").values.ravel().tolist() == [12, 12, 12, 8, 0, 0, 0, 0]
    assert_array_equal(ds.estimate.count("replicate"), ds.completed)
    assert_allclose(ds.estimate, fresh.estimate.where(ds.estimate.notnull()), rtol=1e-12)
    assert cli("resume", "unfinished")[0] == 0
    same(simstudy.load("unfinished"), fresh)


@pytest.mark.parametrize("path", sorted((FORMAT_1 / "factors").iterdir()), ids=lambda path: path.name)
def test_factors_of_format_1(path):
    factor = simstudy.load_factor(path)
    root, lag = factor.colorize(np.eye(factor.noise_size)), np.abs(np.arange(4) - np.arange(4)[:, None])
    assert_allclose(root.T @ root, 0.5 ** (lag if path.stem == "ar1" else lag > 0), atol=1e-14)
