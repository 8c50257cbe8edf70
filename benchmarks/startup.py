"""Whole processes, where imports are most of the time."""

from benchmarks.measure import Lines, python, race, time_ratio


def startup() -> Lines:
    """whole processes, with the kernels cached"""
    times = race(
        {
            "help": lambda: python("-m", "simstudy", "--help"),
            "hydra": lambda: python("-c", "import hydra"),
            "study": lambda: python("-m", "simstudy", "replicates=1000", "runner.progress=false"),
            "imports": lambda: python("-c", "import hydra, xarray, numba, scipy.linalg, netCDF4, joblib"),
        },
        7,
    )
    yield time_ratio("--help beside importing hydra", times["help"], times["hydra"], most=2)
    yield time_ratio("a one-cell study beside importing the stack", times["study"], times["imports"], most=1.5)
