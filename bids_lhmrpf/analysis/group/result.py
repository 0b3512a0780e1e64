"""What the group level found: all that its files and its report are made from."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import Result


@dataclass(frozen=True, kw_only=True)
class RegionSummary:
    """One participant's region. A diagnostic is None where it was skipped.

    Attributes:
        participant: The label, with no "sub-".
        runs: How many were fitted.
        nodes: The fitted voxels or vertices.
        differing_share: The share of them at which the model tells any pair apart.
        agreement: The correlation of the separation maps with the other participants' mean; None in native spaces.
        warnings: Those of the analysis, its runs and this region's fit.
    """

    participant: str
    region: str
    runs: int
    nodes: int
    coverage: float
    differing_share: float
    mean_cardinality: float
    dispersion: float | None
    region_test_p: float | None
    phi: float
    tau: float
    converged: bool | None
    agreement: float | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outlier:
    """A reason to look at a participant's own report. ``measure`` is a field of ``RegionSummary``, or "scatter"."""

    participant: str
    region: str
    measure: str
    reason: str  # a phrase, such as "the dispersion is 4.1, against a median of 1.2"


@dataclass(frozen=True, eq=False)
class GroupMaps:
    """Means over the participants who cover each site. Row i of every array belongs to ``sites[i]``.

    Attributes:
        sites: Those that any participant covers, sorted.
        covered: (sites,), how many participants do.
        prevalence: For each method by name, (sites, pairs): the share of them in whom the pair is told apart.
        higher: (sites, 2 * pairs): the share in whom the model calls a pair's first level the higher; then its second.
        preferred: (sites, levels): the share in whom the level is in a highest block that is told apart from the rest.
        separation: (sites, pairs); cardinality: (sites,); uniqueness: (sites, levels). All three are the model's.
    """

    sites: NDArray
    covered: NDArray
    prevalence: dict[str, NDArray]
    higher: NDArray
    preferred: NDArray
    separation: NDArray
    cardinality: NDArray
    uniqueness: NDArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """What the participants' own results show, for one task in one space.

    Attributes:
        summaries: By participant and region.
        volumes: The rows of every participant's unique-volume table, each with its "participant_id" ("sub-01").
        maps: None when the participants lie in native spaces.
        shared: For each region in which the group can be fitted, the sites that everyone covers.
        notes: Sentences that say what was not made, and why.
    """

    participants: tuple[str, ...]
    summaries: tuple[RegionSummary, ...]
    volumes: tuple[dict[str, Any], ...]
    outliers: tuple[Outlier, ...]
    maps: GroupMaps | None
    shared: dict[str, NDArray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupResult(Survey):
    """A survey, with the model's fit to the group.

    Attributes:
        analysis: It has no sub and no runs, and no regions if the group could not be fitted. In the regions'
            diagnostics, "runs" are the participants, and "between_participants" has the medians of the standard
            deviation of a difference "between" and "within" participants; "confirmation" has the numbers of pairs
            that the model "called" and that further tests "confirmed". Only the latter are in a region's decision.
    """

    analysis: Result
