"""What a statistic returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import ArrayLike

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(slots=True)
class Estimate:
    """A value with whatever else is known: numbers, or arrays over the replicates in a batched statistic.

    Without an interval or a p-value, summaries derive them from `se` and `df`. `truth` is the population value.

    >>> Estimate(0.48, se=0.1, df=48, truth=0.5).se
    0.1
    """

    value: ArrayLike
    se: ArrayLike | None = None
    df: ArrayLike | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    pvalue: ArrayLike | None = None
    truth: ArrayLike | None = None


# The variable of the results that each attribute goes to. The name `df` is left free for an axis.
FIELDS = {
    "estimate": "value",
    "se": "se",
    "se_df": "df",
    "lower": "lower",
    "upper": "upper",
    "pvalue": "pvalue",
}


class _Batched:
    """A marked function that takes no attributes, such as a method."""

    simstudy_batched = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__, self.__name__ = function, getattr(function, "__name__", "statistic")

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.__wrapped__(*args, **kwargs)


def batched(function: F) -> F:
    """Mark a statistic or transform that takes (replicates, n, d) and returns one entry for each replicate.

    >>> @batched
    ... def largest(x):
    ...     return x.max(axis=(1, 2))
    """
    try:
        function.simstudy_batched = True  # type: ignore[attr-defined]
    except AttributeError:
        return _Batched(function)  # type: ignore[return-value]
    return function
