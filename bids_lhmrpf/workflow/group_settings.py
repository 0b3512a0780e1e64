"""The group's settings: the participants' own, held against the flags that were given."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.cohorts import Cohort
from bids_lhmrpf.derivatives.provenance import changed_settings
from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.bids.names import parse_all, plain
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import AnalysisSettings, Factor, ModelSettings, Selection, read_settings
from bids_lhmrpf.spaces.regions.specs import MOTOR, parse_spec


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


def _other_settings(stored: dict[str, Any], analysis: AnalysisSettings) -> list[str]:
    factor = analysis.factor
    asked: dict[str, Any] = {"first_level": _given(analysis.first_level), "comparison": _given(analysis.comparison)}
    asked["first_level"].pop("bias_correction", None)  # part of --preset, which here is for the group's own fit
    held: dict[str, Any] = {part: {key: stored[part][key] for key in given} for part, given in asked.items()}
    if factor.levels:
        asked["levels"], held["levels"] = [trial_type(level.name) for level in factor.levels], stored["levels"]
    if factor.groupings:
        asked["groupings"], held["groupings"] = (
            sorted(one.name for one in factor.groupings),
            sorted(stored["groupings"]),
        )
    if factor.condition_column != Factor.condition_column:
        asked["condition_column"], held["condition_column"] = factor.condition_column, stored["condition_column"]
    return changed_settings(held, asked)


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
    sources = parse_all(Path(source.rpartition(":")[2]) for member in cohort.members for source in member.inputs)
    for key, labels in (("ses", selection.sessions), ("run", selection.runs)):
        used = {name.get(key) for name in sources if name.suffix == "bold" and name.extension != ".json"}
        if labels and (others := used - {None, *(plain(key, label) for label in labels)}):
            yield f"they also hold {listing(sorted(f'{key}-{label}' for label in others))}"
