"""How the small study grows: with cores, checkpoints, replicates and cells."""

import shutil
import time
from typing import Any
from unittest import mock

import simstudy
from benchmarks.measure import Figure, Lines, faster, peak_bytes, race, seconds, time_ratio
from benchmarks.studies import SMALL
from simstudy.results import netcdf


def cores() -> Lines:
    """the small study on two cores"""
    times = race({n: lambda n=n: simstudy.run(SMALL, [f"runner.n_jobs={n}"]) for n in "12"}, 5)
    yield faster("one core", times["2"], times["1"], least=1.7)


def checkpoints() -> Lines:
    """the small study into a run folder"""
    write, memory, folder = netcdf.write, [], []

    def until_the_final_write(*arguments: Any, **options: Any) -> None:
        folder.append(time.perf_counter() - started)
        write(*arguments, **options)

    for _ in range(7):
        memory.append(seconds(lambda: simstudy.run(SMALL)))
        with mock.patch.object(netcdf, "write", until_the_final_write):
            started = time.perf_counter()
            simstudy.run(SMALL | {"output": "run"})
        shutil.rmtree("run")
    yield time_ratio("beside in memory, the final write aside", min(folder), min(memory), most=1.1)


def growth() -> Lines:
    """ten times the work"""

    def cells(count: int) -> object:
        return simstudy.run(SMALL | {"rho": [i / count for i in range(count)], "replicates": 100})

    times = race(
        {
            "1e6": lambda: simstudy.run(SMALL),
            "1e7": lambda: simstudy.run(SMALL | {"replicates": 10**7}),
            "1000": lambda: cells(1000),
            "10000": lambda: cells(10_000),
        },
        3,
    )
    yield time_ratio("10^7 replicates beside 10^6", times["1e7"], times["1e6"], most=12)
    yield time_ratio("10,000 cells beside 1,000, of 100 replicates", times["10000"], times["1000"], most=12)


def stored() -> Lines:
    """10^8 estimates of correlation (d = 2, n = 5) from the command line, runner.memory=500MB"""
    study = ["dimension=2", "sample_size=5", "replicates=1e8", "runner.memory=500MB", "output=run"]
    for name, arguments in (("the run", study), ("simstudy summary", ["summary", "run"])):
        started = time.perf_counter()
        peak = peak_bytes(f"from simstudy.cli.main import main; assert main({arguments}) == 0")
        yield Figure(
            f"peak memory of {name}", peak / 2**30, f"{time.perf_counter() - started:.0f} s", most=1, unit="GiB"
        )
