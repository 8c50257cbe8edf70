"""First-order autoregression, and independence as its special case."""

from dataclasses import dataclass

import numpy as np

from simstudy.machine import Array
from simstudy.structures.base import Stationary, as_correlation, as_dimension, flush_tiny


@dataclass(frozen=True)
class AR1(Stationary):
    """Correlation rho^|i - j|.

    >>> AR1(3, 0.5).to_dense()[0].tolist()
    [1.0, 0.5, 0.25]
    """

    dimension: int
    rho: float

    def __post_init__(self) -> None:
        self._set(dimension=as_dimension(self.dimension), rho=as_correlation(self.rho))

    def lags(self, count: int) -> Array:
        return flush_tiny(self.rho ** np.arange(count, dtype=float))

    @property
    def known_rank(self) -> int:
        return 1 if abs(self.rho) == 1 else self.dimension


def independent(dimension: int) -> AR1:
    """Uncorrelated variables."""
    return AR1(dimension, 0.0)
