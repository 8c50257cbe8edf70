"""A regression on time series, with two standard errors for one slope."""

import numpy as np

from simstudy import Estimate


def series(x: np.ndarray, beta: float) -> tuple[np.ndarray, np.ndarray]:
    predictor, errors = x
    return predictor, beta * predictor + errors


def slope(data: tuple[np.ndarray, np.ndarray], beta: float) -> dict[str, Estimate]:
    x, y = (values - values.mean() for values in data)
    n, spread = len(x), x @ x
    estimate = x @ y / spread
    residuals = y - estimate * x
    ordinary = np.sqrt(residuals @ residuals / (n - 2) / spread)

    # Newey and West: the autocovariances of the scores, with Bartlett's weights.
    scores, lags = x * residuals, int(4 * (n / 100) ** (2 / 9))
    long_run = scores @ scores + 2 * sum((1 - k / (lags + 1)) * scores[k:] @ scores[:-k] for k in range(1, lags + 1))
    robust = np.sqrt(long_run * n / (n - 2)) / spread
    return {
        "ordinary": Estimate(estimate, se=ordinary, df=n - 2, truth=beta),
        "robust": Estimate(estimate, se=robust, df=n - 2, truth=beta),
    }
