"""A plan in the terms in which it is stored."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import bids_lhmrpf
from bids_lhmrpf.analysis.context import Background, Context
from bids_lhmrpf.derivatives.names import output_entities
from bids_lhmrpf.derivatives.provenance import Provenance, digest, file_digest, sites_digest
from bids_lhmrpf.settings import AnalysisSettings, Execution, settings_record
from bids_lhmrpf.workflow.design_settings import design_settings
from bids_lhmrpf.workflow.plan import Plan


def provenance(plan: Plan, analysis: AnalysisSettings) -> Provenance:
    """All that decides the plan's results. No folder's name is part of it, so the data may move."""
    inputs: dict[str, str] = {}
    for path in plan.sources:
        name, content = _source_name(path, plan), file_digest(path)
        inputs[name] = digest((inputs[name] + content).encode()) if name in inputs else content
    return Provenance(
        entities=output_entities(plan.entities),
        settings=settings_record(_settings(plan, analysis), analysis.model, analysis.comparison),
        regions={region.name: sites_digest(region.sites) for region in plan.regions},
        inputs=inputs,
        version=bids_lhmrpf.__version__,
    )


def context(plan: Plan, analysis: AnalysisSettings, background: Background | None = None) -> Context:
    return Context(
        entities=output_entities(plan.entities),
        levels=plan.levels,
        level_labels=plan.level_labels,
        groupings=plan.groupings,
        grouping_labels=tuple(plan.grouping_labels[name] for name in plan.groupings),
        design=_settings(plan, analysis),
        sources=tuple(dict.fromkeys(_source_name(path, plan) for path in plan.sources)),
        space=plan.space,
        runs=tuple(run.record for run in plan.runs),
        warnings=plan.warnings,
        background=background,
    )


def dataset_links(plan: Plan) -> dict[str, Path]:
    """The names by which BIDS URIs refer to the inputs. fMRIPrep's output comes first, as it may lie in the other."""
    return {"preprocessed": plan.roots.derivatives, "raw": plan.roots.raw} | plan.roots.others


def report_options(execution: Execution) -> dict[str, Any]:
    return {"min_cluster": execution.min_cluster}


def _settings(plan: Plan, analysis: AnalysisSettings) -> dict[str, Any]:
    return {
        "levels": plan.levels,
        "trial_types": dict(zip(plan.levels, map(sorted, plan.definitions), strict=True)),
        "condition_column": analysis.factor.condition_column,
        "groupings": {
            name: {group: [plan.levels[index] for index in members] for group, members in groups.items()}
            for name, groups in plan.groupings.items()
        },
        "first_level": asdict(analysis.first_level),
    } | design_settings(analysis, plan)


def _source_name(path: Path, plan: Plan) -> str:
    """A BIDS URI for a file of either dataset's participants or top level; the bare name for any other."""
    for link, root in dataset_links(plan).items():
        if path.is_relative_to(root) and (path.parent == root or path.relative_to(root).parts[0].startswith("sub-")):
            return f"bids:{link}:{path.relative_to(root).as_posix()}"
    return path.name
