"""Computing the factor of a group of cells, and timing it."""

import time

from simstudy.factorizations.table import METHODS, Cost, assess
from simstudy.runner.work import Prepared
from simstudy.sampling.copula import latent_structure
from simstudy.structures.base import Structure
from simstudy.study.plan import Group

MATRIX_FREE = ("recursive", "circulant")


def resolve(group: Group) -> tuple[Structure, Cost]:
    """What is to be factored. This is where a user's structure function is called."""
    if group.latent is not None and group.cost is not None:
        return group.latent, group.cost
    latent = latent_structure(group.source.get(), group.sampler)
    return latent, assess(latent, group.method, group.options)


def prepare(group: Group, latent: Structure) -> tuple[Prepared, float]:
    started = time.perf_counter()
    factor = METHODS[group.method].build(latent, **group.options)
    seconds = time.perf_counter() - started
    if factor.rank < factor.noise_size and any(cell.sampler.exact for cell in group.cells):
        _ = factor.active_noise  # Once here, rather than in every worker.
    return Prepared(latent, factor), seconds
