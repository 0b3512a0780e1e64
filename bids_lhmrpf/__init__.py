"""Which conditions does each voxel tell apart?

The names in ``__all__`` are the whole public interface; every other module is internal.
They load on first use, so that ``--help`` answers before numpy is imported.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bids_lhmrpf import baselines
    from bids_lhmrpf.api.analysing import analyse, analyse_group
    from bids_lhmrpf.api.estimates import Estimates
    from bids_lhmrpf.api.loading import load
    from bids_lhmrpf.api.result import Result
    from bids_lhmrpf.model.decision import Decision
    from bids_lhmrpf.model.fitting import fit
    from bids_lhmrpf.model.graph import Graph
    from bids_lhmrpf.model.posterior import Posterior
    from bids_lhmrpf.model.sampling import sample

    __version__: str

__all__ = [
    "Decision", "Estimates", "Graph", "Posterior", "Result", "__version__",
    "analyse", "analyse_group", "baselines", "fit", "load", "sample",
]  # fmt: skip

_HOMES = {
    "Estimates": "api.estimates",
    "Result": "api.result",
    "analyse": "api.analysing",
    "analyse_group": "api.analysing",
    "load": "api.loading",
    "Decision": "model.decision",
    "Graph": "model.graph",
    "Posterior": "model.posterior",
    "fit": "model.fitting",
    "sample": "model.sampling",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("bids-lhmrpf")
    if name == "baselines":
        return import_module(f"{__name__}.baselines")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
