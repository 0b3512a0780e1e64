"""One participant, from checked inputs to the report."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bids_lhmrpf.analysis.analyse import analyse
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.consistency import unlike_others
from bids_lhmrpf.derivatives.folder.description import check_sources, describe_dataset, write_citation
from bids_lhmrpf.derivatives.folder.workspace import Destination, Workspace, open_workspace
from bids_lhmrpf.derivatives.loading import load_analysis, load_participant
from bids_lhmrpf.derivatives.outputs import put_in, write_outputs
from bids_lhmrpf.derivatives.provenance import provenance_files
from bids_lhmrpf.derivatives.stored_fit import save_fit
from bids_lhmrpf.inputs.background import read_background
from bids_lhmrpf.inputs.first_level import BoldRun, estimate
from bids_lhmrpf.settings import AnalysisSettings, Execution
from bids_lhmrpf.workflow import recording
from bids_lhmrpf.workflow.fitting import log_result, running
from bids_lhmrpf.workflow.plan import Plan

logger = logging.getLogger(__name__)


def analyse_participant(plans: Sequence[Plan], analysis: AnalysisSettings, execution: Execution) -> None:
    """Do whatever of the plans is not yet done."""
    participant = plans[0].entities["sub"]
    check_sources(execution.output_dir, participant, (path for plan in plans for path in plan.sources))
    records = [recording.provenance(plan, analysis) for plan in plans]
    with open_workspace(execution.output_dir, participant) as workspace:
        for record in records:
            if warning := unlike_others(execution.output_dir, record):
                logger.warning("%s", warning)
        destinations = workspace.begin(records, execution.overwrite)
        describe_dataset(execution.output_dir, recording.dataset_links(plans[0]))
        for plan, destination in zip(plans, destinations, strict=True):
            if not destination.is_written():
                _fit_regions(plan, destination, analysis, execution)
                stored = load_analysis(destination.root, destination.record)
                destination.mark_written(write_outputs(put_in(destination.root), stored, execution.nprocs))
        workspace.commit(destinations)
        if workspace.report_is_current(recording.report_options(execution)):
            logger.info("sub-%s is already finished, with the same settings and inputs.", participant)
        else:
            _write_report(workspace, participant, execution)
    if any(destination.conflicts for destination in destinations) and provenance_files(execution.output_dir, None):
        logger.warning("The group's results predate those of sub-%s. Run the group level again.", participant)


def rebuild_report(participant: str, execution: Execution) -> None:
    if not provenance_files(execution.output_dir, participant):
        load_participant(execution.output_dir, participant)  # raises, before the lock has made any folder
    with open_workspace(execution.output_dir, participant) as workspace:
        _write_report(workspace, participant, execution)


def _fit_regions(plan: Plan, destination: Destination, analysis: AnalysisSettings, execution: Execution) -> None:
    """Fit and store each region that has no stored fit, so that a kill loses only the one in hand."""
    regions = [region for region in plan.regions if not destination.has_fit(region.name)]
    background = read_background(plan.anatomy, plan.runs[0].files.bold) if plan.space.kind == "volume" else None
    context = recording.context(plan, analysis, background)
    logger.info("%s: %d run(s), with the levels %s", plan.name, len(plan.runs), ", ".join(plan.levels))
    for warning in context.input_warnings:
        logger.warning("%s: %s", plan.name, warning)
    if kept := [region.name for region in plan.regions if region not in regions]:
        logger.info("Resuming, with the stored fit of %s.", ", ".join(kept))

    estimates = estimate(context, bold_runs(plan), regions, analysis.first_level, execution.nprocs, execution.progress)
    for warning in next(iter(estimates.values())).context.warnings[len(context.warnings) :] if estimates else ():
        logger.warning("%s: %s", plan.name, warning)
    for region in regions:
        result = analyse(estimates.pop(region.name), analysis.model, analysis.comparison, **running(execution))
        log_result(result)
        if region is not plan.regions[0]:
            result = replace(result, background=None)  # one copy is enough
        save_fit(destination.fit_path(region.name), result, destination.record.fingerprint)
        del result  # and with it the estimates, before the next region is fitted


def bold_runs(plan: Plan) -> list[BoldRun]:
    return [
        BoldRun(run.name, run.files.bold[0], run.design, partial(plan.space.read_series, run.files.bold))
        for run in plan.runs
    ]


def _write_report(workspace: Workspace, participant: str, execution: Execution) -> None:
    from bids_lhmrpf.report.methods.text import citation_markdown  # matplotlib is slow to load
    from bids_lhmrpf.report.participant import render_participant

    analyses = load_participant(execution.output_dir, participant)
    write_citation(execution.output_dir, citation_markdown(analyses))
    workspace.finish(render_participant(analyses, execution.min_cluster), recording.report_options(execution))
    logger.info("Report: %s", execution.output_dir / names.report_path(participant))
