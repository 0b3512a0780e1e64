"""The group level: from the participants' stored results to the group's maps, table and report."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

import bids_lhmrpf
from bids_lhmrpf.analysis.group.fitting import analyse_group, group_estimates, with_anatomy_of
from bids_lhmrpf.analysis.group.result import GroupResult, Survey
from bids_lhmrpf.analysis.group.summaries import with_group_fit
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.cohorts import Cohort, find_cohorts, stored_cohort
from bids_lhmrpf.derivatives.folder.description import check_output_dir
from bids_lhmrpf.derivatives.folder.workspace import Destination, Workspace, open_workspace
from bids_lhmrpf.derivatives.group_outputs import write_group
from bids_lhmrpf.derivatives.loading import fitted_analyses
from bids_lhmrpf.derivatives.outputs import put_in
from bids_lhmrpf.derivatives.provenance import Provenance, read_if_sound, sites_digest
from bids_lhmrpf.derivatives.stored_fit import load_fit, save_fit
from bids_lhmrpf.derivatives.stored_groups import (
    cohort_context,
    cohort_replicates,
    load_group,
    stored_group_fit,
    survey_cohort,
)
from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.settings import AnalysisSettings, Execution, ModelSettings, Selection, read_settings, settings_record
from bids_lhmrpf.workflow.fitting import check_model, log_result, running
from bids_lhmrpf.workflow.group_settings import doubt_exclusions, group_model
from bids_lhmrpf.workflow.recording import report_options
from bids_lhmrpf.workflow.revision import carry_fits, check_atlas, destinations_of, inheriting, namer, selected_analyses

logger = logging.getLogger(__name__)


def run_group(analysis: AnalysisSettings, execution: Execution, model_options: dict[str, Any]) -> int:
    """This reads only the output folder. ``model_options`` override the participants' own in the group's fit."""
    output_dir = execution.output_dir
    check_output_dir(output_dir)
    if execution.reports_only:
        return _rebuild_report(analysis.selection, execution, model_options.get("fdr"))
    cohorts = find_cohorts(output_dir, analysis.selection)
    for warning in doubt_exclusions(output_dir, analysis.selection):
        logger.warning("%s", warning)
    models = [group_model(cohort, analysis, model_options) for cohort in cohorts]
    for cohort, model in zip(cohorts, models, strict=True):
        check_model(model, len(cohort.levels))
    surveys = [survey_cohort(output_dir, cohort) for cohort in cohorts]
    if execution.dry_run:
        print(*map(_describe, cohorts, surveys), sep="\n\n")
        for warning in (text for cohort in cohorts for text in cohort.warnings):
            logger.warning("%s", warning)
        return 0

    records = list(map(_provenance, cohorts, models, surveys))
    with open_workspace(output_dir, None) as workspace:
        records = [inheriting(output_dir, one, execution.overwrite, _same_members(output_dir, one)) for one in records]
        destinations = workspace.begin(records, execution.overwrite or _only_brings_up_to_date(workspace, records))
        results = {
            destination.record.fingerprint: _analyse(cohort, model, surveyed, destination, execution)
            for cohort, model, surveyed, destination in zip(cohorts, models, surveys, destinations, strict=True)
        }
        workspace.commit(destinations)
        if workspace.report_is_current(report_options(execution)):
            logger.info("The group is already finished, with the same participants and settings.")
        else:
            _write_report(workspace, results, execution)
    return 0


def _analyse(
    cohort: Cohort, model: ModelSettings, surveyed: Survey, destination: Destination, execution: Execution
) -> GroupResult:
    logger.info("%s", _describe(cohort, surveyed))
    for warning in cohort.warnings:
        logger.warning("%s", warning)
    carry_fits(execution.output_dir, destination, with_names := namer(execution))
    for name in surveyed.shared:
        if not destination.has_fit(name):
            fitted = _fit_region(cohort, model, name, surveyed.shared[name], execution)
            log_result(fitted)
            save_fit(destination.fit_path(name), with_names(fitted), destination.record.fingerprint)
    return _write_maps(cohort, surveyed, destination, execution)


def _write_maps(cohort: Cohort, surveyed: Survey, destination: Destination, execution: Execution) -> GroupResult:
    result = with_group_fit(
        surveyed, stored_group_fit(execution.output_dir, cohort, destination.root, destination.record)
    )
    for outlier in result.outliers:
        logger.warning("sub-%s stands out in %s: %s.", outlier.participant, outlier.region, outlier.reason)
    if not destination.is_written():
        destination.mark_written(write_group(put_in(destination.root), result, execution.nprocs))
    return result


def _fit_region(cohort: Cohort, model: ModelSettings, name: str, sites: NDArray, execution: Execution) -> Result:
    context, comparison = cohort_context(execution.output_dir, cohort)
    check_atlas(execution, context.space, context.entities)
    paths = [execution.output_dir / names.fit_path(member.entities, name) for member in cohort.members]
    members = (load_fit(path).regions[0] for path in paths)
    estimates = group_estimates(context, name, sites, cohort_replicates(cohort), members)
    fitted = analyse_group(estimates, model, comparison, **running(execution))
    return with_anatomy_of(fitted, load_fit(paths[0]).regions[0])


def _provenance(cohort: Cohort, model: ModelSettings, surveyed: Survey) -> Provenance:
    design, _, comparison = read_settings(cohort.members[0].settings)
    return Provenance(
        entities=cohort.entities,
        settings=settings_record(design, model, comparison),
        regions={name: sites_digest(sites) for name, sites in surveyed.shared.items()},
        inputs=cohort.inputs,
        version=bids_lhmrpf.__version__,
    )


def _same_members(output_dir: Path, record: Provenance) -> bool:
    """Whether the stored group had these very participants' fits, at whatever rate. Its own fit reads no decision."""
    earlier = read_if_sound(output_dir / record.path)
    cohort = stored_cohort(output_dir, earlier, any_rate=True) if earlier else None
    return cohort is not None and cohort.inputs == record.inputs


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


def _describe(cohort: Cohort, surveyed: Survey) -> str:
    labels = surveyed.participants
    lines = [f"{names.stem(cohort.entities)}: a group of {len(labels)}, with the levels {', '.join(cohort.levels)}"]
    lines += [" ".join(map(names.owner, labels)), *surveyed.notes]
    lines += [f"{name}: {len(sites):,} nodes are covered in everyone" for name, sites in surveyed.shared.items()]
    return "\n".join(lines)


def _rebuild_report(selection: Selection, execution: Execution, rate: float | None) -> int:
    """From the stored fits alone, with any maps that are lacking or that another ``rate`` changes."""
    if not fitted_analyses(execution.output_dir, None):
        raise MissingInputError(f"{execution.output_dir} holds no group results. Run without --reports-only first.")
    with open_workspace(execution.output_dir, None) as workspace:
        stored = selected_analyses(execution.output_dir, None, selection)
        heirs, results = [heir for record in stored if (heir := _following(execution.output_dir, record, rate))], {}
        destinations = destinations_of(workspace, [record for _, record in heirs])
        for (cohort, _), destination in zip(heirs, destinations, strict=True):
            carry_fits(execution.output_dir, destination, namer(execution))
            surveyed = survey_cohort(execution.output_dir, cohort)
            results[destination.record.fingerprint] = _write_maps(cohort, surveyed, destination, execution)
        workspace.commit(destinations)
        _write_report(workspace, results, execution)
    return 0


def _following(output_dir: Path, record: Provenance, rate: float | None) -> tuple[Cohort, Provenance] | None:
    """A stored group at ``rate``, or else at the one that its participants have moved to. None if it is out of date."""
    cohort = stored_cohort(output_dir, record, any_rate=True)
    if cohort is None or len({member.rate for member in cohort.members}) > 1:
        return None
    own = record.rate if cohort.inputs == record.inputs else cohort.members[0].rate
    return cohort, record.revised(rate or own, cohort.inputs)


def _write_report(workspace: Workspace, known: dict[str, GroupResult], execution: Execution) -> None:
    """One report for all the group's analyses in the folder; ``known`` spares surveying some again."""
    output_dir, results = execution.output_dir, []
    for record in fitted_analyses(output_dir, None):
        if record.fingerprint in known:
            results.append(known[record.fingerprint])
        elif cohort := stored_cohort(output_dir, record):
            results.append(load_group(output_dir, cohort, record))
        else:
            logger.warning("%s is left out of the report: its participants have changed.", names.stem(record.entities))
    if not results:
        raise DataError(f"The group results in {output_dir} are out of date. Run without --reports-only.")
    from bids_lhmrpf.report.group import render_group  # a dry run needs no Jinja or Pillow

    workspace.finish(render_group(results, execution.min_cluster), report_options(execution))
    logger.info("Report: %s", output_dir / names.report_path(None))
