"""The normals, and AR(1) samples."""

import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.signal

import simstudy
from benchmarks.measure import Figure, Lines, faster, peak_bytes, race
from simstudy.machine import cores
from simstudy.streams.philox import fill_normals

RHOS = [i / 100 for i in range(1, 100)]
N, D = 500, 1000


def normals() -> Lines:
    """10^7 standard normals, one thread"""
    rng, shape = np.random.default_rng(1), (10, 10**6)
    reused = np.zeros(shape)

    def own(out: np.ndarray) -> None:
        fill_normals(out, 0, shape[0], 0, shape[1], 1, 0, shape[1])

    times = race(
        {
            "own": lambda: own(np.empty(shape)),
            "numpy": lambda: rng.standard_normal(shape),
            "own, reused": lambda: own(reused),
            "numpy, reused": lambda: rng.standard_normal(out=reused),
        },
        9,
    )
    yield faster("NumPy, each into a new array", times["own"], times["numpy"], least=4)
    yield faster("NumPy, each into a used array", times["own, reused"], times["numpy, reused"], least=4)


def ar1_grid() -> Lines:
    """rho = 0.01 ... 0.99, one sample of 500 x 1,000 for each"""
    rng = np.random.default_rng(1)

    def with_cholesky(rho: float) -> object:
        return rng.multivariate_normal(np.zeros(D), scipy.linalg.toeplitz(rho ** np.arange(D)), N, method="cholesky")

    def with_lfilter(rho: float) -> object:
        z, sd = rng.standard_normal((N, D)), np.sqrt(1 - rho**2)
        z[:, 0] /= sd
        return scipy.signal.lfilter([sd], [1, -rho], z)

    def over_grid(draw: Callable[[float], object]) -> Callable[[], None]:
        def run() -> None:
            for rho in RHOS:
                draw(rho)

        return run

    times = race(
        {
            "own": over_grid(lambda rho: simstudy.sample(simstudy.AR1(D, rho), N, rng=1)),
            "study": lambda: simstudy.run({"dimension": D, "sample_size": N, "rho": RHOS, "replicates": 1}),
            "cholesky": over_grid(with_cholesky),
            "lfilter": over_grid(with_lfilter),
        },
        4,
    )
    yield faster("NumPy's Cholesky sampler", times["own"], times["cholesky"], least=50)
    yield faster("normals + lfilter", times["own"], times["lfilter"], least=8)
    yield faster("NumPy's Cholesky sampler, as a study", times["study"], times["cholesky"], least=20)
    for package, function in (("MASS", "mvrnorm"), ("mvnfast", "rmvn")):
        command = ["Rscript", str(Path(__file__).with_name("ar1_grid.R")), package, str(cores())]
        done = subprocess.run(command, capture_output=True, text=True) if shutil.which("Rscript") else None
        if done is None or done.returncode == 3:
            yield f"R's {package} is not installed"
            continue
        done.check_returncode()
        elapsed, _, library = done.stdout.partition(" ")
        yield faster(f"{package}::{function} ({library})", times["own"], float(elapsed))


def ar1_memory() -> Lines:
    """sample(AR1(1_000_000, 0.9), 10)"""
    code = "import simstudy; simstudy.sample(simstudy.AR1({}, 0.9), 10)"
    extra = peak_bytes(code.format(10**6)) - peak_bytes(code.format(2))
    yield Figure("peak memory over imports, beside the output", extra / 8e7, f"{extra / 1e6:.0f} MB", most=3)
