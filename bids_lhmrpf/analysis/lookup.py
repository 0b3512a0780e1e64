"""Finding one map of the table by its name and its conditions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.group.result import GroupMaps
from bids_lhmrpf.analysis.maps import AVERAGES, SEGMENTATIONS, STATISTICS, Average, Statistic, contrasts
from bids_lhmrpf.analysis.result import MODEL, Result
from bids_lhmrpf.errors import UsageError

_TAKES = {
    "pair": "two conditions",
    "ordered pair": "two conditions",
    "level": "one condition",
    "grouping": "one grouping",
    "factor": "one factor",
    "analysis": "no condition",
}


@dataclass(frozen=True, eq=False)
class Found:
    """``values[i]`` lies at ``sites[i]``. Only a map of labels has a ``legend``."""

    title: str
    values: NDArray
    sites: NDArray
    legend: list[dict[str, Any]] | None = None
    conditions: tuple[str, ...] = ()


def find_map(result: Result, averages: GroupMaps | None, name: str, of: Sequence[str], method: str = MODEL) -> Found:
    """``averages`` are those of a group's participants. Where the group's own fit has a map of the name, that wins."""
    fitted = bool(result.regions) and method in result.methods
    if fitted and name in STATISTICS and (values := STATISTICS[name].values(result, method)) is not None:
        return _column(result, STATISTICS[name], values, result.sites, of)
    if fitted and (kind := SEGMENTATIONS.get(name)) and (method == MODEL or kind.compared):
        if of:
            raise UsageError(f"The map {name!r} takes no condition, but was given {', '.join(map(repr, of))}.")
        if labelled := kind.labels(result, method):
            return Found(name, labelled[0], result.sites, labelled[1])
    if averages and name in AVERAGES:
        forms = AVERAGES[name].values(averages)
        if (values := forms.get(None, forms.get("mean")) if method == MODEL else forms.get(method)) is not None:
            return _column(result, AVERAGES[name], values.reshape(len(values), -1), averages.sites, of)
    if method != MODEL and not fitted:
        raise UsageError(f"This result has no method {method!r}. Name it in compare=[...], or in --compare.")
    raise UsageError(f"This result has no map {name!r}. It has: {', '.join(_names(result, averages, method))}.")


def _column(result: Result, kind: Statistic | Average, values: NDArray, sites: NDArray, of: Sequence[str]) -> Found:
    known, asked = [one.names for one in contrasts(result, kind.about)], tuple(map(str, of))
    if kind.about in ("grouping", "factor") and not asked and len(known) == 1:
        asked = known[0]
    for names, sign in ((asked, 1), (asked[::-1], -1 if kind.signed else 1)):
        if names in known:
            column = values[:, known.index(names)].astype(np.float32) * sign + 0  # which turns -0 into 0
            return Found(f"{kind.name} {' vs '.join(asked)}".strip(), column, sites, conditions=asked)
    choices = ", ".join(dict.fromkeys(repr(name) for names in known for name in names))
    raise UsageError(
        f"The map {kind.name!r} takes {_TAKES[kind.about]}{f' of {choices}' if choices else ''}, "
        f"but was given {', '.join(map(repr, asked)) or 'none'}."
    )


def _names(result: Result, averages: GroupMaps | None, method: str) -> list[str]:
    names = list(AVERAGES) if averages else []
    if result.regions:
        names += [name for name, statistic in STATISTICS.items() if statistic.values(result, method) is not None]
        kinds = [kind for kind in SEGMENTATIONS.values() if method == MODEL or kind.compared]
        names += [kind.name for kind in kinds if kind.labels(result, method)]
    return sorted(set(names))
