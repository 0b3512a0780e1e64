"""The participants' results, taken one at a time, as everything but the group's own fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Context
from bids_lhmrpf.analysis.group.averages import Totals, agreement
from bids_lhmrpf.analysis.group.random_effects import MIN_PARTICIPANTS
from bids_lhmrpf.analysis.group.result import RegionSummary, Survey
from bids_lhmrpf.analysis.group.summaries import MIN_PARTICIPANTS_FOR_OUTLIERS, find_outliers, summarise
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.analysis.unique_volume import volume_rows
from bids_lhmrpf.errors import DataError


def survey(members: Mapping[str, Callable[[], Result]], native: bool = False) -> Survey:
    """``members`` give each participant's result, by label. In ``native`` spaces no site is compared."""
    first_label, shared, maps = next(iter(members)), {}, None
    if not native:
        first, totals = members[first_label](), Totals()
        shared = {region.name: region.sites for region in first.regions}
        for label, load in members.items():
            analysis = load()
            check_same_space({f"sub-{first_label}": first, f"sub-{label}": analysis})
            totals.add(analysis)
            for region in analysis.regions:
                shared[region.name] = np.intersect1d(shared[region.name], region.sites, assume_unique=True)
        maps = totals.means()

    summaries, volumes = [], []
    for label, load in members.items():
        analysis = load()
        volumes += [{"participant_id": f"sub-{label}", **row} for row in volume_rows(analysis)]
        for region in analysis.regions:
            summary = summarise(label, analysis, region)
            summaries.append(replace(summary, agreement=agreement(region, maps)) if maps else summary)

    enough = len(members) >= MIN_PARTICIPANTS
    return Survey(
        participants=tuple(members),
        summaries=tuple(summaries),
        volumes=tuple(volumes),
        outliers=find_outliers(summaries),
        maps=maps,
        shared={name: sites for name, sites in shared.items() if enough and sites.size},
        notes=_notes(len(members), native, shared, summaries),
    )


def check_same_space(members: Mapping[str, Context]) -> None:
    (first_name, first), *others = members.items()
    for name, other in others:
        if not first.space.same_as(other.space):
            raise DataError(
                f"{first_name} and {name} lie on different grids or meshes, so their maps cannot be averaged. Resample "
                "everyone alike (in fMRIPrep, as with MNI152NLin2009cAsym:res-2), or choose the participants who match."
            )


def _notes(count: int, native: bool, shared: dict[str, NDArray], summaries: list[RegionSummary]) -> tuple[str, ...]:
    notes = []
    if native:
        notes.append("Each participant lies in a space of their own, so there is a table but no map.")
    elif count < MIN_PARTICIPANTS:
        notes.append(f"The model was not fitted to the group: that needs {MIN_PARTICIPANTS} participants, not {count}.")
    else:
        empty = [name for name, sites in shared.items() if not sites.size]
        notes += [f"The model was not fitted in {name}: no place in it is covered in everyone." for name in empty]
    if count < MIN_PARTICIPANTS_FOR_OUTLIERS:
        notes.append(f"Outliers cannot be told among fewer than {MIN_PARTICIPANTS_FOR_OUTLIERS} participants.")
    if failed := {summary.participant for summary in summaries if summary.converged is False}:
        notes.append(f"The chains did not converge in some region for {len(failed)} of {count} participants.")
    return tuple(notes)
