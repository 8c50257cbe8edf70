"""Reading a matrix, and repairing one."""

import numpy as np

import simstudy
from benchmarks.measure import Lines, race, time_ratio


def reading_and_repair() -> Lines:
    """a 2,000 x 2,000 CSV; the nearest correlation matrix to 500 x 500 uniform entries"""
    rng = np.random.default_rng(1)
    np.savetxt("matrix.csv", np.cov(rng.standard_normal((2000, 2100))), fmt="%.15g", delimiter=",")
    upper = np.triu(rng.uniform(-1, 1, (500, 500)), 1)
    invalid = upper + upper.T + np.eye(500)
    times = race(
        {
            "read": lambda: simstudy.read_matrix("matrix.csv"),
            "loadtxt": lambda: np.loadtxt("matrix.csv", delimiter=","),
            "nearest": lambda: simstudy.nearest_correlation(invalid),
            "eigh": lambda: np.linalg.eigh(invalid),
        },
        5,
    )
    yield time_ratio("read_matrix beside numpy.loadtxt", times["read"], times["loadtxt"], most=2)
    yield time_ratio("nearest_correlation beside one eigh", times["nearest"], times["eigh"], most=100)
