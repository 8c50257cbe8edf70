"""The small study as a NumPy user would write it: AR(1) with rho = 0.5, 5 variables, 50 observations."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.special

N, D = 50, 5
ROOT = scipy.linalg.cholesky(scipy.linalg.toeplitz(0.5 ** np.arange(D)))
BATCH = 1000  # Batches that stay in the cache are faster than one array of all replicates.


def inference(r: np.ndarray) -> np.ndarray:
    """r with what `correlation` gives beside it: the standard error, Fisher's interval and the p-value."""
    z, se = np.arctanh(r), 1 / np.sqrt(N - 3)
    pvalue = 2 * scipy.special.stdtr(N - 2, -np.abs(r) * np.sqrt((N - 2) / (1 - r * r)))
    half = scipy.special.ndtri(0.975) * se
    return np.stack([r, (1 - r * r) * se, np.tanh(z - half), np.tanh(z + half), pvalue])


def vectorised(seed: int, replicates: int) -> np.ndarray:
    rng, r = np.random.default_rng(seed), np.empty(replicates)
    for start in range(0, replicates, BATCH):
        x = (ROOT.T @ rng.standard_normal((D, BATCH * N)))[:2].reshape(2, BATCH, N)
        a, b = x - x.mean(axis=2, keepdims=True)
        products = [np.einsum("ij,ij->i", *pair) for pair in ((a, b), (a, a), (b, b))]
        r[start : start + BATCH] = products[0] / np.sqrt(products[1] * products[2])
    return inference(r)


def pearson(x: np.ndarray) -> float:
    return float(np.corrcoef(x[:, 0], x[:, 1])[0, 1])


def loop(statistic: Callable[[np.ndarray], float], replicates: int) -> np.ndarray:
    rng = np.random.default_rng(1)
    return np.array([statistic(rng.standard_normal((N, D)) @ ROOT) for _ in range(replicates)])
