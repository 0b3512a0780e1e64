"""One participant, from checked inputs to the report."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bids_lhmrpf.analysis.analyse import analyse
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.consistency import unlike_others
from bids_lhmrpf.derivatives.folder.description import check_sources, describe_dataset, write_citation
from bids_lhmrpf.derivatives.folder.workspace import Destination, Workspace, open_workspace
from bids_lhmrpf.derivatives.loading import fitted_analyses, load_analysis, load_participant
from bids_lhmrpf.derivatives.outputs import put_in, write_outputs
from bids_lhmrpf.derivatives.provenance import provenance_files
from bids_lhmrpf.derivatives.stored_fit import save_fit
from bids_lhmrpf.inputs.background import read_background
from bids_lhmrpf.inputs.first_level import BoldRun, estimate
from bids_lhmrpf.settings import AnalysisSettings, Execution, Selection
from bids_lhmrpf.workflow import recording
from bids_lhmrpf.workflow.fitting import log_result, running
from bids_lhmrpf.workflow.plan import Plan
from bids_lhmrpf.workflow.revision import Namer, carry_fits, destinations_of, inheriting, namer, selected_analyses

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
        heirs = [inheriting(execution.output_dir, record, execution.overwrite) for record in records]
        destinations = workspace.begin(heirs, execution.overwrite)
        describe_dataset(execution.output_dir, recording.dataset_links(plans[0]))
        written: dict[str, Result] = {}
        for plan, destination in zip(plans, destinations, strict=True):
            if not execution.label_atlas and destination.is_written():
                continue
            carry_fits(execution.output_dir, destination, name := namer(execution, plan.aparcaseg))
            if not destination.is_written():
                _fit_regions(plan, destination, analysis, execution, name)
                written[destination.record.fingerprint] = _write_maps(destination, execution)
        workspace.commit(destinations)
        if workspace.report_is_current(recording.report_options(execution)):
            logger.info("sub-%s is already finished, with the same settings and inputs.", participant)
        else:
            _write_report(workspace, participant, written, execution)
    _doubt_group(participant, destinations, execution)


def rebuild_report(participant: str, selection: Selection, execution: Execution, rate: float | None) -> None:
    """From the stored fits alone, with any maps that are lacking or that another ``rate`` changes."""
    if not fitted_analyses(execution.output_dir, participant):
        load_participant(execution.output_dir, participant)  # raises, before the lock has made any folder
    with open_workspace(execution.output_dir, participant) as workspace:
        stored = selected_analyses(execution.output_dir, participant, selection)
        destinations = destinations_of(workspace, [one.revised(rate or one.rate, one.inputs) for one in stored])
        written = {}
        for destination in destinations:
            carry_fits(execution.output_dir, destination, namer(execution))
            if not destination.is_written():
                written[destination.record.fingerprint] = _write_maps(destination, execution)
        workspace.commit(destinations)
        _write_report(workspace, participant, written, execution)
    _doubt_group(participant, destinations, execution)


def _fit_regions(
    plan: Plan, destination: Destination, analysis: AnalysisSettings, execution: Execution, name: Namer
) -> None:
    """Fit and store each region that has no stored fit, so that a kill loses only the one in hand."""
    regions = [region for region in plan.regions if not destination.has_fit(region.name)]
    if not regions:
        return
    background = read_background(plan.anatomy, plan.runs[0].files.bold) if plan.space.kind == "volume" else None
    context = recording.context(plan, analysis, background)
    logger.info("%s: %d run(s), with the levels %s", plan.name, len(plan.runs), ", ".join(plan.levels))
    for warning in context.input_warnings:
        logger.warning("%s: %s", plan.name, warning)
    if kept := [region.name for region in plan.regions if region not in regions]:
        logger.info("Resuming, with the stored fit of %s.", ", ".join(kept))

    estimates = estimate(
        context,
        bold_runs(plan),
        regions,
        analysis.first_level,
        execution.nprocs,
        execution.progress,
        split=analysis.model.preset == "calibrated",
        components=analysis.model.preset == "calibrated" and analysis.noise_components,
    )
    for warning in next(iter(estimates.values())).context.warnings[len(context.warnings) :]:
        logger.warning("%s: %s", plan.name, warning)
    for region in regions:
        result = analyse(estimates.pop(region.name), analysis.model, analysis.comparison, **running(execution))
        log_result(result)
        if region is not plan.regions[0]:
            result = replace(result, background=None)  # one copy is enough
        save_fit(destination.fit_path(region.name), name(result), destination.record.fingerprint)
        del result  # and with it the estimates, before the next region is fitted


def bold_runs(plan: Plan) -> list[BoldRun]:
    return [
        BoldRun(run.name, run.files.bold[0], run.design, partial(plan.space.read_series, run.files.bold))
        for run in plan.runs
    ]


def _write_maps(destination: Destination, execution: Execution) -> Result:
    stored = load_analysis(destination.root, destination.record)
    destination.mark_written(write_outputs(put_in(destination.root), stored, execution.nprocs))
    return stored


def _doubt_group(participant: str, destinations: Sequence[Destination], execution: Execution) -> None:
    if any(destination.conflicts for destination in destinations) and provenance_files(execution.output_dir, None):
        logger.warning("The group's results predate those of sub-%s. Run the group level again.", participant)


def _write_report(workspace: Workspace, participant: str, known: dict[str, Result], execution: Execution) -> None:
    """``known`` are the results whose maps were just written, by fingerprint. The report shares what those derived."""
    from bids_lhmrpf.report.methods.text import citation_markdown  # a dry run needs no Jinja or Pillow
    from bids_lhmrpf.report.participant import render_participant

    records = fitted_analyses(execution.output_dir, participant)
    analyses = [known.get(record.fingerprint) or load_analysis(execution.output_dir, record) for record in records]
    write_citation(execution.output_dir, citation_markdown(analyses))
    workspace.finish(render_participant(analyses, execution.min_cluster), recording.report_options(execution))
    logger.info("Report: %s", execution.output_dir / names.report_path(participant))
