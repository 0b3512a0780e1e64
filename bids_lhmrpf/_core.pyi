from collections.abc import Sequence
from enum import Enum

from numpy.typing import NDArray

def kernels() -> list[str]: ...
def tallies() -> list[str]: ...
def check_hamming_ball(levels: int, radius: int, /) -> None: ...
def pool(effects: NDArray, covariances: NDArray, first_node: int, /, *pooled: NDArray) -> None: ...

class Update(Enum):
    gibbs = ...
    hamming_ball = ...
    prior_only = ...

class Stage:
    def __init__(
        self,
        sweeps: int,
        thin: int,
        phi: float,
        tau: float,
        smoothness_prior: tuple[float, float] | None,
        update: Update,
        hamming_radius: int = 1,
        hold_partitions: bool = False,
        block_cost: float = 0.0,
    ) -> None: ...
    @property
    def sweeps(self) -> int: ...

class Monitor:
    @property
    def sweeps(self) -> int: ...
    def stop(self) -> None: ...

class Plan:
    def __init__(self, kernel: str, levels: int, nodes: int, edges: NDArray, /) -> None: ...

class Field:
    def __init__(
        self, plan: Plan, precision: NDArray, information: NDArray, offsets: NDArray, centre: float, unit: float, /
    ) -> None: ...

class Chain:
    smoothness: NDArray
    blocks: NDArray
    joined: NDArray
    disagreements: NDArray
    def __init__(
        self,
        field: Field,
        labels: NDArray,
        effects: NDArray,
        smoothness: float,
        tallies: Sequence[str],
        patterns: Sequence[Sequence[int]],
        averaged: bool,
        seed: Sequence[int],
        /,
    ) -> None: ...
    def run(self, stage: Stage, threads: int, monitor: Monitor, /) -> None: ...
    def forget_draws(self) -> None: ...
    def last_draw(self) -> tuple[NDArray, NDArray, float]: ...
    def width(self, tally: str, /) -> int: ...
    def add_total(self, tally: str, out: NDArray, /) -> None: ...
