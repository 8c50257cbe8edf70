"""Clocks, memory, and a figure beside its target."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

SETTLE_SECONDS = 0.2


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    detail: str = ""
    least: float | None = None
    most: float | None = None
    unit: str = "x"

    @property
    def missed(self) -> bool:
        return not (self.least or -math.inf) <= self.value <= (self.most or math.inf)

    def __str__(self) -> str:
        target = f">= {self.least:g}" if self.least else f"<= {self.most:g}" if self.most else ""
        verdict = "MISSED" if self.missed else "met" if target else ""
        return f"{self.name:<52}{self.value:>8.2f} {self.unit:<4}{target:<9}{verdict:<8}{self.detail}".rstrip()


Lines: TypeAlias = Iterator[Figure | str]


def faster(name: str, own: float, peer: float, least: float | None = None) -> Figure:
    return Figure(f"speed, beside {name}", peer / own, f"{own:.3g} s beside {peer:.3g} s", least=least)


def time_ratio(name: str, own: float, peer: float, most: float) -> Figure:
    return Figure(f"time, {name}", own / peer, f"{own:.3g} s beside {peer:.3g} s", most=most)


def seconds(work: Callable[[], object]) -> float:
    time.sleep(SETTLE_SECONDS)  # BLAS threads spin after a call, and would slow whoever comes next.
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def race(runners: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The best time of each. They take turns, so that a slow spell of the machine is shared."""
    times = [{name: seconds(work) for name, work in runners.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in runners}


def python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout


# Not ru_maxrss: a child inherits its parent's. This is the peak of resident pages, mapped files included.
_PEAK = "import re; print(1024 * int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]))"


def peak_bytes(code: str) -> int:
    """The peak resident memory of a new process that runs the code. Linux only."""
    return int(python("-c", f"{code}\n{_PEAK}").splitlines()[-1])
