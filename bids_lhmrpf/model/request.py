"""A call of ``fit``, once checked."""

from dataclasses import dataclass

from numpy.typing import NDArray

from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import Sampler, Schedule
from bids_lhmrpf.model.runner import Runner
from bids_lhmrpf.settings import Model


@dataclass(frozen=True, eq=False)
class Request:
    effects: NDArray
    covariances: NDArray
    graph: Graph
    options: Model
    sampler: Sampler
    schedule: Schedule
    groups: dict[str, list[int]]
    runner: Runner
