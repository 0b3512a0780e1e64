"""The group level: from the participants' stored results to the group's maps, table and report."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

import bids_lhmrpf
from bids_lhmrpf.analysis.group.confirmation import confirm
from bids_lhmrpf.analysis.group.random_effects import add_between_variance
from bids_lhmrpf.analysis.group.result import GroupResult
from bids_lhmrpf.analysis.group.summaries import with_group_fit
from bids_lhmrpf.analysis.group.survey import gather_estimates, survey
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.cohorts import Cohort, find_cohorts, stored_cohort
from bids_lhmrpf.derivatives.folder.description import check_output_dir
from bids_lhmrpf.derivatives.folder.workspace import Destination, Workspace, open_workspace
from bids_lhmrpf.derivatives.group_outputs import write_group
from bids_lhmrpf.derivatives.loading import fitted_analyses, load_analysis
from bids_lhmrpf.derivatives.provenance import Provenance, sites_digest
from bids_lhmrpf.derivatives.stored_fit import save_fit
from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.settings import AnalysisSettings, Execution, ModelSettings
from bids_lhmrpf.workflow.fitting import check_model, fit_region, log_region
from bids_lhmrpf.workflow.group_settings import group_settings
from bids_lhmrpf.workflow.recording import report_options

logger = logging.getLogger(__name__)


def run_group(analysis: AnalysisSettings, execution: Execution, model_options: dict[str, Any]) -> int:
    """This reads only the output folder. ``model_options`` override the participants' own in the group's fit."""
    output_dir = execution.output_dir
    check_output_dir(output_dir)
    if execution.reports_only:
        return _rebuild_report(execution)
    cohorts = find_cohorts(output_dir, analysis.selection)
    settings = [group_settings(cohort, analysis, model_options) for cohort in cohorts]
    for one in settings:
        check_model(ModelSettings(**one["model"]), len(one["levels"]))
    surveys = [survey(output_dir, cohort) for cohort in cohorts]
    if execution.dry_run:
        print(*(_describe(*surveyed) for surveyed in surveys), sep="\n\n")
        return 0

    records = [_provenance(cohorts[i], settings[i], shared) for i, (_, shared) in enumerate(surveys)]
    with open_workspace(output_dir, None) as workspace:
        targets = workspace.begin(records, execution.overwrite or _only_brings_up_to_date(workspace, records))
        results = {
            target.record.fingerprint: _analyse(cohort, *surveyed, target, execution)
            for cohort, surveyed, target in zip(cohorts, surveys, targets, strict=True)
        }
        workspace.commit(targets)
        if workspace.report_is_current(report_options(execution)):
            logger.info("The group is already finished, with the same participants and settings.")
        else:
            _write_report(workspace, results, execution)
    return 0


def _analyse(
    cohort: Cohort, result: GroupResult, shared: dict[str, NDArray], target: Destination, execution: Execution
) -> GroupResult:
    logger.info("%s", _describe(result, shared))
    for warning in cohort.warnings:
        logger.warning("%s", warning)
    outline = _outline(result, target.record)
    for name, sites in shared.items():
        if not target.has_fit(name):
            _fit_region(cohort, outline, name, sites, target, execution)
    result = _with_fits(result, target.root, target.record)
    for outlier in result.outliers:
        logger.warning("sub-%s stands out in %s: %s.", outlier.participant, outlier.region, outlier.reason)
    if not target.is_written():
        target.mark_written(write_group(target.root, result, execution.nprocs))
    return result


def _fit_region(
    cohort: Cohort, outline: Result, name: str, sites: NDArray, target: Destination, execution: Execution
) -> None:
    effects, within, coverage = gather_estimates(execution.output_dir, cohort, name, sites)
    graph = outline.space.graph(sites)
    covariances, spreads = add_between_variance(effects, within, graph)
    logger.info("%s: a difference varies by %.3g between participants and %.3g within", name, *spreads.values())
    region = fit_region(outline, name, sites, effects, covariances, execution, methods=())
    region = confirm(region, effects, covariances, graph, ModelSettings(**outline.settings["model"]))
    posterior = replace(
        region.posterior,
        diagnostics=region.posterior.diagnostics | {"between_participants": spreads},
        warnings=tuple(_about_participants(text, cohort) for text in region.posterior.warnings),
    )
    region = replace(region, coverage=coverage, posterior=posterior)
    log_region(outline, region)
    save_fit(target.fit_path(name), replace(outline, regions=(region,)), effects, covariances)


def _about_participants(warning: str, cohort: Cohort) -> str:
    """The model calls its replicates runs."""
    named = re.sub(r"\bRun (\d+) of \d+", lambda run: names.owner(cohort.participants[int(run[1]) - 1]), warning)
    return re.sub(r"\bruns\b", "participants", named)


def _provenance(cohort: Cohort, settings: dict[str, Any], shared: dict[str, NDArray]) -> Provenance:
    return Provenance(
        entities=cohort.entities,
        settings=settings,
        regions={name: sites_digest(sites) for name, sites in shared.items()},
        inputs=cohort.inputs,
        version=bids_lhmrpf.__version__,
    )


def _only_brings_up_to_date(workspace: Workspace, records: Sequence[Provenance]) -> bool:
    """Whether participants were merely added or analysed again. Then the summary follows them with no --overwrite."""
    conflicts = [(record, conflict.earlier) for record in records for conflict in workspace.conflicts(record, records)]
    return bool(conflicts) and all(
        earlier is not None
        and earlier.inputs != record.inputs
        and earlier.inputs.keys() <= record.inputs.keys()
        and (earlier.settings == record.settings or stored_cohort(workspace.output_dir, earlier) is None)
        for record, earlier in conflicts
    )


def _outline(result: GroupResult, record: Provenance) -> Result:
    return replace(
        result.analysis,
        settings=record.settings,
        sources=tuple(record.inputs),
        version=record.version,
        fingerprint=record.fingerprint,
    )


def _with_fits(result: GroupResult, root: Path, record: Provenance) -> GroupResult:
    regions = load_analysis(root, record).regions if record.regions else ()
    return with_group_fit(replace(result, analysis=_outline(result, record)), regions)


def _describe(result: GroupResult, shared: dict[str, NDArray]) -> str:
    labels, analysis = result.participants, result.analysis
    lines = [f"{names.stem(analysis.entities)}: a group of {len(labels)}, with the levels {', '.join(analysis.levels)}"]
    lines += [" ".join(map(names.owner, labels)), *result.notes]
    return "\n".join(
        lines + [f"{name}: {len(sites):,} nodes are covered in everyone" for name, sites in shared.items()]
    )


def _rebuild_report(execution: Execution) -> int:
    if not fitted_analyses(execution.output_dir, None):
        raise MissingInputError(f"{execution.output_dir} holds no group results. Run without --reports-only first.")
    with open_workspace(execution.output_dir, None) as workspace:
        _write_report(workspace, {}, execution)
    return 0


def _write_report(workspace: Workspace, known: dict[str, GroupResult], execution: Execution) -> None:
    """One report for all the group's analyses in the folder; ``known`` spares surveying some again."""
    output_dir, results = execution.output_dir, []
    for record in fitted_analyses(output_dir, None):
        if record.fingerprint in known:
            results.append(known[record.fingerprint])
        elif cohort := stored_cohort(output_dir, record):
            results.append(_with_fits(survey(output_dir, cohort)[0], output_dir, record))
        else:
            logger.warning("%s is left out of the report: its participants have changed.", names.stem(record.entities))
    if not results:
        raise DataError(f"The group results in {output_dir} are out of date. Run without --reports-only.")
    from bids_lhmrpf.report.group import render_group  # matplotlib is slow to load

    workspace.finish(render_group(results, execution.min_cluster), report_options(execution))
    logger.info("Report: %s", output_dir / names.report_path(None))
