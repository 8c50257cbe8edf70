"""Computing the factor of a group of cells, and timing it."""

from simstudy.factorizations.table import METHODS, Cost, assess
from simstudy.runner.stopwatch import Stopwatch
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


def prepare(group: Group, latent: Structure, one_thread: bool = True) -> tuple[Prepared, float]:
    watch = Stopwatch()
    factor = METHODS[group.method].build(latent, **group.options)
    seconds = watch.lap(one_thread and not factor.on_disk)
    if factor.rank < factor.noise_size and any(cell.sampler.exact for cell in group.cells):
        _ = factor.active_noise  # Once here, rather than in every worker.
    return Prepared(latent, factor), seconds
