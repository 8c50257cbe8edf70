"""One correlation for every pair."""

from dataclasses import dataclass

import numpy as np

from simstudy.errors import NotApplicable
from simstudy.machine import Array
from simstudy.structures.base import Stationary, as_correlation, as_dimension

# A study rounds its axes to 12 digits, so a bound such as -1/6 arrives slightly off.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Exchangeable(Stationary):
    """Correlation rho between every two variables, at least -1 / (dimension - 1).

    >>> Exchangeable(3, 0.5).to_dense()[0].tolist()
    [1.0, 0.5, 0.5]
    """

    dimension: int
    rho: float

    def __post_init__(self) -> None:
        dimension, rho = as_dimension(self.dimension), as_correlation(self.rho)
        smallest = 1 + (dimension - 1) * rho
        if smallest < -ROUNDING:
            raise NotApplicable(
                f"rho = {rho:.12g} is impossible for exchangeable with dimension = {dimension}: it must be "
                f"at least -1/{dimension - 1} ({-1 / (dimension - 1):.4g}), and at most 1. "
                f"Raise rho, or use dimension {int(1 - 1 / rho + 1e-9)} or less."
            )
        self._set(dimension=dimension, rho=-1 / (dimension - 1) if smallest < ROUNDING else rho)

    def lags(self, count: int) -> Array:
        lags = np.full(count, self.rho)
        lags[0] = 1.0
        return lags

    @property
    def known_rank(self) -> int:
        if self.rho == 1:
            return 1
        return self.dimension - (1 + (self.dimension - 1) * self.rho < ROUNDING)
