"""The prior, the sampler and the schedule, checked once."""

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import combinations
from numbers import Integral, Real

from bids_lhmrpf import _core

PUBLISHED_PHI, PUBLISHED_TAU = 0.675, 0.375
_LARGEST_COUPLING = 1000.0
_MOST_SWEEPS = 10**8  # the core counts draws in 32 bits
_UPDATES = {"gibbs": _core.Update.gibbs, "hamming-ball": _core.Update.hamming_ball}

Groupings = Mapping[str, Sequence[Sequence[int]]]


@dataclass(frozen=True)
class Prior:
    """``smoothness`` fixes s. Otherwise s is InverseGamma(a, b), by default with no units.

    ``block_cost`` is taken from the log weight for each block of a node's partition.
    """

    phi: float
    tau: float
    smoothness: float | None = None
    smoothness_prior: tuple[float, float] | None = None
    block_cost: float = 0.0

    def __post_init__(self) -> None:
        for name, value in (("phi", self.phi), ("tau", self.tau), ("block_cost", self.block_cost)):
            if not (isinstance(value, Real) and abs(value) <= _LARGEST_COUPLING):
                raise ValueError(
                    f"{name} must be a number no larger than {_LARGEST_COUPLING:g} in size, not {value!r}."
                )
        if self.smoothness is not None and not _is_positive(self.smoothness):
            raise ValueError(f"smoothness must be a positive number or None, not {self.smoothness!r}.")
        given = self.smoothness_prior
        if given is not None and not (hasattr(given, "__len__") and len(given) == 2 and all(map(_is_positive, given))):
            raise ValueError(f"smoothness_prior must be two positive numbers (a, b) or None, not {given!r}.")

    def inverse_gamma(self, variance: float) -> tuple[float, float] | None:
        """(a, b) for data whose median variance is given; None when s is fixed."""
        if self.smoothness is not None:
            return None
        a, b = (0.5, 0.5 * variance) if self.smoothness_prior is None else self.smoothness_prior
        return float(a), float(b)

    def typical_smoothness(self, variance: float) -> float:
        a, b = self.inverse_gamma(variance) or (1, 1)
        return self.smoothness or b / a


@dataclass(frozen=True)
class Sampler:
    name: str = "gibbs"
    radius: int = 1

    def __post_init__(self) -> None:
        if self.name == "auto":
            object.__setattr__(self, "name", "gibbs")
        if self.name not in _UPDATES:
            raise ValueError(f"sampler must be 'auto', 'gibbs' or 'hamming-ball', not {self.name!r}.")
        check_count("hamming_radius", self.radius, 1, 16)

    @property
    def update(self) -> _core.Update:
        return _UPDATES[self.name]

    def check_levels(self, levels: int) -> None:
        if self.name == "hamming-ball":
            _core.check_hamming_ball(levels, self.radius)


@dataclass(frozen=True)
class Schedule:
    """``iterations`` includes the burn-in."""

    iterations: int
    burn_in: int
    thin: int
    chains: int

    def __post_init__(self) -> None:
        check_count("iterations", self.iterations, 1, _MOST_SWEEPS)
        check_count("burn_in", self.burn_in, 0, _MOST_SWEEPS)
        check_count("thin", self.thin, 1, _MOST_SWEEPS)
        check_count("chains", self.chains, 1, 1024)
        for name, value in asdict(self).items():
            object.__setattr__(self, name, int(value))  # NumPy's small integers would overflow
        if self.iterations - self.burn_in < self.thin:
            raise ValueError(
                f"{self.iterations} iterations with a burn-in of {self.burn_in} and a thinning of {self.thin} keep no "
                "draw. The iterations include the burn-in: raise them, or lower the other two."
            )


def check_count(name: str, value: object, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")


def resolve_seed(seed: int | None) -> int:
    """``None`` gives a fresh seed, which the result's settings then record."""
    if seed is None:
        return secrets.randbits(32)
    check_count("seed", seed, 0)
    return int(seed)


def group_numbers(groupings: Groupings | None, levels: int) -> dict[str, list[int]]:
    """For each grouping, what the core is to ask of each pair: 0 for nothing, 1 to lie apart (2 would be joined)."""
    try:
        listed = {
            name: [(level, number) for number, group in enumerate(groups) for level in group]
            for name, groups in ({} if groupings is None else groupings).items()
        }
    except (AttributeError, TypeError):
        raise ValueError(f"groupings must look like {{'hand': [[0, 1], [2, 3]]}}, not {groupings!r}.") from None
    numbered = {}
    for name, members in listed.items():
        for level, _ in members:
            check_count(f"Each level of the grouping {name!r}", level, 0, levels - 1)
        group_of = dict(members)
        if len(group_of) < len(members) or len(set(group_of.values())) < 2:
            raise ValueError(f"The grouping {name!r} needs two or more groups, with no level in two of them.")
        numbered[name] = [
            int(a in group_of and b in group_of and group_of[a] != group_of[b])
            for a, b in combinations(range(levels), 2)
        ]
    return numbered


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf
