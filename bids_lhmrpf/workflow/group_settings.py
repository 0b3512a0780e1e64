"""The group's settings: the participants' own, held against the flags that were given."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.cohorts import Cohort, used_runs
from bids_lhmrpf.derivatives.folder.progress import started_participants
from bids_lhmrpf.derivatives.provenance import changed_settings, provenance_files, read_if_sound
from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.bids.exclusions import is_excluded
from bids_lhmrpf.inputs.bids.names import parse_all, plain
from bids_lhmrpf.inputs.bids.wildcards import matching
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import AnalysisSettings, Factor, ModelSettings, Selection, read_settings
from bids_lhmrpf.spaces.regions.specs import MOTOR, parse_spec
from bids_lhmrpf.workflow.design_settings import design_flags


def group_model(cohort: Cohort, analysis: AnalysisSettings, model_options: dict[str, Any]) -> ModelSettings:
    """``model_options`` override the participants'. Other flags cannot change stored results, so they must agree."""
    stored = cohort.members[0].settings
    changes = [
        *_other_settings(stored, analysis),
        *_absent_regions(list(cohort.members[0].regions), analysis.regions),
        *_unselected_runs(cohort, analysis.selection),
    ]
    if changes:
        raise DataError(
            f"The participants of {names.stem(cohort.entities)} have other settings than were given "
            f"({'; '.join(changes)}). Leave those flags out, or run the participant level with them first."
        )
    return replace(read_settings(stored)[1], **model_options)


def doubt_exclusions(output_dir: Path, selection: Selection) -> Iterator[str]:
    """The inputs are not read here, so a slip cannot be told from a participant or task that was never analysed."""
    labels = started_participants(output_dir) if selection.exclude else ()
    records = [
        record for label in labels for record in map(read_if_sound, provenance_files(output_dir, label)) if record
    ]
    runs = [name for record in records for name in used_runs(record)]
    runs += parse_all(Path(f"{run}_bold.nii") for record in records for run in record.settings.get("excluded", ()))
    for word in selection.exclude:
        if not any(is_excluded(run, [word]) for run in runs):
            yield f"--exclude {word} matches no run that the results in {output_dir} know of, so it does nothing here."


def _other_settings(stored: dict[str, Any], analysis: AnalysisSettings) -> list[str]:
    factor = analysis.factor
    asked: dict[str, Any] = {"first_level": _given(analysis.first_level), "comparison": _given(analysis.comparison)}
    asked["first_level"].pop("bias_correction", None)  # part of --preset, which here is for the group's own fit
    held: dict[str, Any] = {part: {key: stored[part][key] for key in given} for part, given in asked.items()}
    if factor.levels:
        asked["levels"], held["levels"] = _level_names(factor, stored["levels"]), stored["levels"]
    if factor.factors:
        asked["factors"], held["factors"] = sorted(factor.factors), sorted(stored.get("factors", ()))
    for key, value in design_flags(analysis).items():
        asked[key], held[key] = value, stored.get(key)
    if factor.groupings:
        asked["groupings"], held["groupings"] = (
            sorted({*(one.name for one in factor.groupings), *stored.get("factors", ())}),
            sorted(stored["groupings"]),
        )
    if factor.condition_column != Factor.condition_column:
        asked["condition_column"], held["condition_column"] = factor.condition_column, stored["condition_column"]
    return changed_settings(held, asked)


def _level_names(factor: Factor, stored: Sequence[str]) -> list[str]:
    """A wildcard with no name stands for the stored levels that it matches, as it did for the trial types."""
    given = [trial_type(level.name) for level in factor.levels]
    matches = ([one for one in matching(name, stored) if one == name or one not in given] or [name] for name in given)
    return [name for found in matches for name in found]


def _given(settings: Any) -> dict[str, Any]:
    """The fields of a settings object that are not at their defaults, as JSON values."""
    defaults = asdict(type(settings)())
    return json.loads(json.dumps({key: value for key, value in asdict(settings).items() if value != defaults[key]}))


def _absent_regions(stored: Sequence[str], asked: Sequence[str]) -> Iterator[str]:
    """In CIFTI a region is stored in parts, whose names start with its own."""
    for spec in map(parse_spec, () if asked == AnalysisSettings.regions else asked):
        for name in spec.labels if spec.keyword == MOTOR else [spec.name]:
            if not any(region.startswith(name) for region in stored):
                yield f"regions: {listing(stored)}, and no {name}"


def _unselected_runs(cohort: Cohort, selection: Selection) -> Iterator[str]:
    """Runs and sessions that were pooled cannot be taken apart again."""
    sources = [name for member in cohort.members for name in used_runs(member)]
    if kept := dict.fromkeys(name.run_name for name in sources if is_excluded(name, selection.exclude)):
        yield f"they hold {listing(kept)}, which --exclude names"
    for key, labels in (("ses", selection.sessions), ("run", selection.runs)):
        used = {name.get(key) for name in sources}
        if labels and (others := used - {None, *(plain(key, label) for label in labels)}):
            yield f"they also hold {listing(sorted(f'{key}-{label}' for label in others))}"
