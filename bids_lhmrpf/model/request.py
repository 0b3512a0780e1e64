"""A call of ``fit``, once checked."""

from dataclasses import dataclass, field

from numpy.typing import NDArray

from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import Sampler, Schedule
from bids_lhmrpf.model.runner import Runner
from bids_lhmrpf.settings import ModelSettings

RUN_PART = "run part"


@dataclass(frozen=True)
class Replicates:
    """What the first axis of the estimates stands for, so that warnings can say it."""

    noun: str = "run"  # or "participant", or RUN_PART
    names: tuple[str, ...] = ()

    def name(self, index: int, count: int) -> str:
        """Such as "Run 2 of 6", or "sub-02"."""
        return self.names[index] if self.names else f"{self.noun.capitalize()} {index + 1} of {count}"


@dataclass(frozen=True, eq=False)
class Request:
    effects: NDArray
    covariances: NDArray
    graph: Graph
    options: ModelSettings
    sampler: Sampler
    schedule: Schedule
    groups: dict[str, list[int]]
    runner: Runner
    replicates: Replicates = field(default_factory=Replicates)
