"""The structures that a study can name. One that does not ask for `dimension` fixes its own size."""

from collections.abc import Callable

from simstudy.structures.ar1 import AR1, independent
from simstudy.structures.arma import ARMA
from simstudy.structures.base import Structure
from simstudy.structures.clustered import Clustered
from simstudy.structures.dense import from_matrix
from simstudy.structures.exchangeable import Exchangeable
from simstudy.structures.factor_model import FactorModel
from simstudy.structures.toeplitz import LinearDecay, Toeplitz

STRUCTURES: dict[str, Callable[..., Structure]] = {
    "ar1": AR1,
    "exchangeable": Exchangeable,
    "independent": independent,
    "toeplitz": Toeplitz,
    "linear_decay": LinearDecay,
    "arma": ARMA,
    "clustered": Clustered,
    "factor_model": FactorModel,
    "matrix": from_matrix,
}
ALIASES = {"compound_symmetry": "exchangeable", "equicorrelation": "exchangeable"}
