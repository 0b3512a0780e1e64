"""Reading a cohort's stored fits, one participant at a time, into everything but the group's own fit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.group.averages import Totals, agreement
from bids_lhmrpf.analysis.group.random_effects import MIN_PARTICIPANTS, participant_estimate
from bids_lhmrpf.analysis.group.result import GroupResult, RegionSummary
from bids_lhmrpf.analysis.group.summaries import MIN_PARTICIPANTS_FOR_OUTLIERS, find_outliers, summarise
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.analysis.unique_volume import volume_rows
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.cohorts import Cohort
from bids_lhmrpf.derivatives.loading import load_analysis
from bids_lhmrpf.derivatives.stored_fit import load_estimates, load_fit
from bids_lhmrpf.errors import DataError


def survey(output_dir: Path, cohort: Cohort) -> tuple[GroupResult, dict[str, NDArray]]:
    """The result with no regions fitted, and the sites to fit in each region: those that everyone covers."""
    first = load_analysis(output_dir, cohort.members[0])
    shared = {} if cohort.is_native else {region.name: region.sites for region in first.regions}
    totals = Totals()
    for member in () if cohort.is_native else cohort.members:
        analysis = load_analysis(output_dir, member)
        _check_same_space(first, analysis)
        totals.add(analysis)
        for region in analysis.regions:
            shared[region.name] = np.intersect1d(shared[region.name], region.sites, assume_unique=True)
    maps = None if cohort.is_native else totals.means()

    summaries, volumes = [], []
    for member in cohort.members:
        analysis = load_analysis(output_dir, member)
        volumes += [{"participant_id": names.owner(member.participant), **row} for row in volume_rows(analysis)]
        for region in analysis.regions:
            summaries.append(replace(summarise(analysis, region), agreement=agreement(region, maps) if maps else None))

    result = GroupResult(
        analysis=replace(first, entities=cohort.entities, runs=(), regions=(), warnings=cohort.warnings),
        participants=cohort.participants,
        summaries=tuple(summaries),
        volumes=tuple(volumes),
        outliers=find_outliers(summaries),
        maps=maps,
        notes=_notes(cohort, shared, summaries),
    )
    enough = len(cohort.members) >= MIN_PARTICIPANTS
    return result, {name: sites for name, sites in shared.items() if enough and sites.size}


def gather_estimates(output_dir: Path, cohort: Cohort, region: str, sites: NDArray) -> tuple[NDArray, NDArray, float]:
    """Each participant's pooled effects and covariances at ``sites``, and those sites' share of all that anyone has."""
    levels = len(cohort.members[0].settings["levels"])
    shape = (len(cohort.members), len(sites), levels)
    effects, covariances, anyone = np.empty(shape), np.empty((*shape, levels)), sites
    for index, member in enumerate(cohort.members):
        path = output_dir / names.fit_path(member.entities, region)
        (fit,) = load_fit(path).regions
        rows = np.searchsorted(fit.sites, sites)
        of_runs = (estimates[:, rows] for estimates in load_estimates(path))
        effects[index], covariances[index] = participant_estimate(fit.posterior.diagnostics, *of_runs)
        anyone = np.union1d(anyone, fit.sites)
    return effects, covariances, len(sites) / len(anyone)


def _check_same_space(first: Result, other: Result) -> None:
    if not first.space.same_as(other.space):
        raise DataError(
            f"{names.stem(first.entities)} and {names.stem(other.entities)} lie on different grids or meshes, so their "
            "maps cannot be averaged. Have fMRIPrep resample everyone alike (as with MNI152NLin2009cAsym:res-2), "
            "or choose those that match with --participant-label."
        )


def _notes(cohort: Cohort, shared: dict[str, NDArray], summaries: list[RegionSummary]) -> tuple[str, ...]:
    count, notes = len(cohort.members), []
    if cohort.is_native:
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
