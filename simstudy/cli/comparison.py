"""The table that compares the factorizations of a run."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.cli.console import say
from simstudy.cli.tables import print_table
from simstudy.factorizations.table import METHODS
from simstudy.results.ledger import Ledger
from simstudy.results.netcdf import SavedResults

COMPARED = 2**20  # Estimates read at once.


def print_comparison(ledger: Ledger, results: Path) -> None:
    header = ledger.header
    methods, axis = header.axes["factorization"], list(header.axes).index("factorization")
    if len(methods) < 2:
        return

    def by_method(values: Any) -> Any:
        return np.moveaxis(np.reshape(values, header.shape), axis, 0).reshape(len(methods), -1)

    cells, ran, drawing = (
        by_method(np.arange(header.size)),
        by_method(ledger.status == "ok"),
        by_method(ledger.seconds[0]),
    )

    def factoring(chosen: Any) -> float:
        numbers = set(header.factor_of[chosen].tolist())
        # A factor that serves several places along an axis has the same figure at each.
        return sum({ledger.factors[number].seconds for number in numbers if number in ledger.factors})

    baseline = "cholesky" if "cholesky" in methods else methods[0]
    base, rows = methods.index(baseline), []
    with contextlib.closing(SavedResults(results)) as saved:
        for i, method in enumerate(methods):
            if not ran[i].any():
                continue
            both = ran[i] & ran[base]
            own, theirs = (factoring(cells[k, both]) + drawing[k, both].sum() for k in (i, base))
            same = i != base and both.any() and METHODS[method].cholesky_draws and METHODS[baseline].cholesky_draws
            rows.append(
                [
                    method,
                    f"{ran[i].sum()}",
                    f"{factoring(cells[i, ran[i]]):.4f}",
                    f"{drawing[i, ran[i]].sum():.4f}",
                    f"{theirs / own:.2f}" if own else "",
                    f"{_largest_difference(saved, cells[i, both], cells[base, both]):.1e}" if same else "",
                ]
            )
    say()
    print_table(["factorization", "cells", "factor (s)", "draw (s)", "speed-up", "largest difference"], rows)
    say(f"Speed-up of factor plus draws, and difference of the estimates, are against {baseline}.")
    say("The difference is shown for methods that promise Cholesky's draws.\n")


def _largest_difference(saved: SavedResults, cells: Any, others: Any) -> float:
    header, largest = saved.header, 0.0
    for pair in zip(cells, others, strict=True):
        for start in range(0, header.replicates, COMPARED):
            a, b = (
                saved.read(
                    "estimate",
                    (*np.unravel_index(cell, header.shape), slice(None), slice(start, start + COMPARED)),
                )
                for cell in pair
            )
            with np.errstate(invalid="ignore"):
                largest = float(np.fmax.reduce(np.abs(a - b), axis=None, initial=largest))
    return largest
