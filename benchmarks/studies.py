"""Whole studies through `simstudy.run`, with all of the runner's cost."""

import importlib.util
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import simstudy
from benchmarks import by_hand
from benchmarks.measure import Figure, Lines, faster, race, seconds
from simstudy.machine import blas, cores

SMALL = {"dimension": by_hand.D, "sample_size": by_hand.N, "rho": 0.5, "replicates": 10**6}
LOOPED = 50_000
WORK_SECONDS = 30


def small_study() -> Lines:
    """AR(1), d = 5, n = 50, 10^6 replicates of correlation"""
    runners = {
        "own": lambda: simstudy.run(SMALL),
        "vectorised": lambda: by_hand.vectorised(1, 10**6),
        "loop": lambda: by_hand.inference(by_hand.loop(by_hand.pearson, LOOPED)),
    }
    if importlib.util.find_spec("xyzpy"):
        runners["xyzpy"] = _with_xyzpy
    times = race(runners, 3)
    yield faster("NumPy vectorised by hand", times["own"], times["vectorised"], least=4)
    yield faster(f"a NumPy loop (from {LOOPED:,})", times["own"], times["loop"] * 10**6 / LOOPED)
    if "xyzpy" in times:
        yield faster("xyzpy over the vectorised code", times["own"], times["xyzpy"])
    else:
        yield "xyzpy is not installed"


def _with_xyzpy() -> object:
    """Its quickest use here: the vectorised function on all cores, with no process to start."""
    import xyzpy

    runner = xyzpy.Runner(
        by_hand.vectorised, "value", var_dims={"value": ["field", "replicate"]}, constants={"replicates": 10**6 // 20}
    )
    with ThreadPoolExecutor(cores()) as pool, blas().limit(limits=1):
        return runner.run_combos({"seed": range(20)}, executor=pool, verbosity=0)


def _nothing(x: np.ndarray) -> float:
    return 0.0


def python_statistic() -> Lines:
    """the small study with a plain Python function"""
    idle = SMALL | {"statistic": _nothing, "runner": {"n_jobs": 1}}
    cost = race({"own": lambda: simstudy.run(idle)}, 3)["own"]
    yield Figure("a replicate, draws included, of an empty function", cost, most=5, unit="us")

    replicates = int(WORK_SECONDS * LOOPED / seconds(lambda: by_hand.loop(by_hand.pearson, LOOPED)))
    study = SMALL | {"statistic": by_hand.pearson, "replicates": replicates}
    times = race({"own": lambda: simstudy.run(study), "loop": lambda: by_hand.loop(by_hand.pearson, replicates)}, 1)
    yield faster("a NumPy loop, both with np.corrcoef", times["own"], times["loop"], least=1.5)
