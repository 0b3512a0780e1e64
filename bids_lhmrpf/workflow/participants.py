"""The participant level over everyone selected. One participant's failure does not stop the others."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from bids_lhmrpf.baselines.methods import check_method
from bids_lhmrpf.derivatives.folder.description import check_output_dir
from bids_lhmrpf.derivatives.folder.progress import started_participants
from bids_lhmrpf.derivatives.names import output_entities
from bids_lhmrpf.errors import MissingInputError, Problems, UsageError, UserError
from bids_lhmrpf.inputs.bids.discovery import find_tasks, select_participants
from bids_lhmrpf.inputs.bids.events import ConditionsError
from bids_lhmrpf.inputs.bids.roots import locate
from bids_lhmrpf.settings import AnalysisSettings, Execution
from bids_lhmrpf.workflow.cost import Cost, forecast
from bids_lhmrpf.workflow.dry_run import describe, describe_events
from bids_lhmrpf.workflow.fitting import check_model
from bids_lhmrpf.workflow.participant import analyse_participant, rebuild_report
from bids_lhmrpf.workflow.plan import Plan, plan_participant
from bids_lhmrpf.workflow.revision import check_atlas
from bids_lhmrpf.workflow.study_checks import StudyCheck
from bids_lhmrpf.workflow.suggestions import suggest_flags, unsorted_events

_PLANS_KEPT = 20  # participants; the others are planned again when their turn comes, to bound the memory
_SUGGESTION_TRIED_ON = 5  # participants

logger = logging.getLogger(__name__)


def run_participants(analysis: AnalysisSettings, execution: Execution, given_rate: float | None = None) -> int:
    """Check everyone's inputs, then analyse those whose inputs are sound. Returns the first failure's exit code.

    Unless a rate was given, --reports-only keeps each analysis' own.
    """
    if execution.reports_only:
        return _rebuild_reports(analysis, execution, given_rate)
    check_model(analysis.model)
    roots = locate(analysis.selection)
    check_output_dir(execution.output_dir, roots.raw, roots.derivatives)
    for folder in roots.others.values():
        check_output_dir(execution.output_dir, folder)
    participants = select_participants(analysis.selection)
    failures = _Failures(len(participants))

    checked: dict[str, list[Plan] | None] = {}
    study, adviser, costs = StudyCheck(), _Adviser(analysis, execution, participants), []
    for participant in participants:
        with failures.of(participant), adviser.on(participant):
            plans = _checked_plans(analysis, participant)
            for plan in plans:
                check_atlas(execution, plan.space, output_entities(plan.entities))
            study.add(plans)
            if not execution.dry_run:
                checked[participant] = plans if len(checked) < _PLANS_KEPT else None
            for plan in plans if execution.dry_run else ():
                costs.append(forecast(plan, analysis, execution.nprocs))
                print(describe(plan, analysis, costs[-1]), end="\n\n", flush=True)
    if costs:
        total = Cost(sum(cost.seconds for cost in costs), max(cost.memory for cost in costs))
        print(
            f"In all, with --nprocs {execution.nprocs}: {total}. The data can double the time, or halve it.", flush=True
        )
    if adviser.advice:
        logger.error("The conditions could not be settled. %s", adviser.advice)
    for warning in study.warnings():
        logger.warning("%s", warning)
    for participant, kept in checked.items():
        with failures.of(participant):
            analyse_participant(kept or _checked_plans(analysis, participant), analysis, execution)
    return failures.exit_code()


def _checked_plans(analysis: AnalysisSettings, participant: str) -> list[Plan]:
    plans = plan_participant(analysis, participant)
    problems = Problems()
    for plan in plans:
        with problems.collect():
            check_model(analysis.model, len(plan.levels))
        for region in plan.regions:
            for method in analysis.comparison.methods:
                try:
                    check_method(method, plan.space.mask(region.sites))
                except UsageError as error:
                    problems.add(UsageError(f"In the region {region.name} of {plan.name}: {error}"))
    problems.raise_any()
    return plans


def _rebuild_reports(analysis: AnalysisSettings, execution: Execution, rate: float | None) -> int:
    """This reads only the output folder: the inputs may be gone."""
    check_output_dir(execution.output_dir)
    participants = analysis.selection.participants or started_participants(execution.output_dir)
    if not participants:
        raise MissingInputError(f"{execution.output_dir} holds no results to report. Run without --reports-only first.")
    failures = _Failures(len(participants))
    for participant in participants:
        with failures.of(participant):
            rebuild_report(participant, analysis.selection, execution, rate)
    return failures.exit_code()


class _Adviser:
    """Where the conditions cannot be settled, finds a command that works."""

    def __init__(self, analysis: AnalysisSettings, execution: Execution, participants: Sequence[str]) -> None:
        self._analysis, self._execution, self._participants = analysis, execution, participants
        self._has_advised = False
        self.advice: str | None = None

    @contextmanager
    def on(self, participant: str) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            if self._has_advised or not any(isinstance(part, ConditionsError) for part in error.parts or [error]):
                raise
            self._has_advised = True
            with suppress(UserError):
                for task in find_tasks(self._analysis.selection, participant) if self._execution.dry_run else ():
                    print(describe_events(task.name, unsorted_events(task)), end="\n\n", flush=True)
            others = [label for label in self._participants[:_SUGGESTION_TRIED_ON] if label != participant]
            if not (flags := suggest_flags(self._analysis, participant, others)):
                raise
            command = shlex.join([*self._execution.command, *flags])
            self.advice = f"This passes the checks; see that it is what you mean:\n  {command}"
            if len(self._participants) > 1:  # it then comes after everyone's errors
                raise
            raise type(error)(f"{error}\n{self.advice}") from None


class _Failures:
    def __init__(self, participants: int) -> None:
        self._participants = participants
        self._codes: dict[str, int] = {}

    @contextmanager
    def of(self, participant: str) -> Iterator[None]:
        """Log what goes wrong in the block, and carry on after it. With one participant, there is no need to."""
        try:
            yield
        except Exception as error:
            if self._participants == 1 or isinstance(error, BrokenPipeError):
                raise
            expected = isinstance(error, UserError)
            logger.error("sub-%s: %s", participant, error if expected else repr(error), exc_info=not expected)
            self._codes[participant] = error.exit_code if isinstance(error, UserError) else 1

    def exit_code(self) -> int:
        if self._codes:
            failed = " ".join(f"sub-{label}" for label in self._codes)
            logger.error("%d of %d participants failed: %s", len(self._codes), self._participants, failed)
        return next(iter(self._codes.values()), 0)
