"""Finding participants, and grouping a participant's preprocessed BOLD into analyses."""

import logging
from dataclasses import dataclass
from pathlib import Path

from bids_lhmrpf.errors import MissingInputError
from bids_lhmrpf.inputs.bids.absences import describe_unprocessed, unprocessed_runs, why_no_bold
from bids_lhmrpf.inputs.bids.companions import find_events
from bids_lhmrpf.inputs.bids.exclusions import check_exclusions, is_excluded
from bids_lhmrpf.inputs.bids.filters import read_filter
from bids_lhmrpf.inputs.bids.index import Index, index_participant, is_selected, select, wanted_labels
from bids_lhmrpf.inputs.bids.names import NOT_THE_RUN, Name, natural_order, parse_all
from bids_lhmrpf.inputs.bids.other_trees import check_events_dir
from bids_lhmrpf.inputs.bids.resampling import is_preprocessed_bold
from bids_lhmrpf.inputs.bids.roots import Roots, functional_files, locate, participant_labels
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import POOLED, Selection

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Task:
    """The selected BOLD of one analysis, in all of its resamplings."""

    entities: dict[str, str]  # sub, ses with --per-session, and task
    images: list[Name]
    roots: Roots
    index: Index
    excluded: tuple[str, ...] = ()  # the runs that --exclude took out of it
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return "_".join(f"{key}-{value}" for key, value in self.entities.items())

    @property
    def runs(self) -> list[Name]:
        """One image of each."""
        return list({image.run: image for image in self.images}.values())

    @property
    def events(self) -> list[tuple[Path, Name]]:
        """Each run's events file, with one of its images."""
        return [(path, image) for image in self.runs for path in find_events(self.roots, image)[:1]]


def select_participants(selection: Selection) -> list[str]:
    """The labels that were asked for; else those of everyone with a selected run. Nothing is indexed."""
    roots = locate(selection)
    available = sorted(participant_labels(roots.derivatives), key=natural_order)
    check_exclusions(roots, selection.exclude)
    if absent := [label for label in selection.participants if label not in available]:
        raise MissingInputError(
            f"--participant-label {' '.join(absent)} matches no folder in {roots.derivatives}. "
            f"The choices are: {listing(available)}."
        )
    chosen = list(dict.fromkeys(selection.participants)) or _with_selected_runs(roots, available, selection)
    if excluded := [label for label in chosen if _is_wholly_excluded(roots, label, selection)]:
        if excluded == chosen:
            raise MissingInputError(f"--exclude leaves no run to analyse, of {listing(f'sub-{x}' for x in chosen)}.")
        logger.info("Participants left out, since --exclude covers all their runs: %s", listing(excluded))
    return [label for label in chosen if label not in excluded]


def find_tasks(selection: Selection, participant: str) -> list[Task]:
    """One for each task that has events, unless they are pooled; and for each session with ``per_session``."""
    roots = locate(selection)
    index, selected, absent, notes = _select_images(roots, participant, selection)
    images = [image for image in selected if not is_excluded(image, selection.exclude)]
    if not images:
        raise MissingInputError(f"--exclude leaves no run to analyse, of sub-{participant}.")
    check_events_dir(roots, images)
    keys = ("sub", "ses", "task") if selection.per_session else ("sub", "task")

    def analysis_of(name: Name, pooled: bool = selection.pool_tasks) -> tuple[tuple[str, str], ...]:
        entities = {**name.entities, "task": POOLED} if pooled else name.entities
        return tuple((key, entities[key]) for key in keys if key in entities)

    runs = {image.run: image for image in images}.values()
    timed = {analysis_of(image, pooled=False) for image in runs if find_events(roots, image)}
    if timed and not selection.tasks:  # or else planning names each events file that is missing
        for untimed in map(dict, sorted({analysis_of(image, pooled=False) for image in runs} - timed)):
            text = f"{'_'.join(map('-'.join, untimed.items()))} has no events, and is skipped."
            wanted = selection.pool_tasks or any(("task", untimed["task"]) in key for key in timed)
            (notes.append if wanted and not untimed["task"].startswith("rest") else logger.info)(text)
        images = [image for image in images if analysis_of(image, pooled=False) in timed]
    groups: dict[tuple[tuple[str, str], ...], list[Name]] = {}
    for image in sorted(images, key=_acquisition_order):
        groups.setdefault(analysis_of(image), []).append(image)

    tasks_read = {image.get("task") for image in images}
    absent = [name for name in absent if name.get("task") in tasks_read or find_events(roots, name)]
    tasks = []
    for key, members in groups.items():
        excluded = (i.run_name for i in selected if analysis_of(i) == key and is_excluded(i, selection.exclude))
        own = [name for name in absent if analysis_of(name) == key or analysis_of(name) not in groups]
        warnings = (*notes, *map(describe_unprocessed, own))
        tasks.append(Task(dict(key), members, roots, index, tuple(dict.fromkeys(excluded)), warnings))
    return tasks


def _with_selected_runs(roots: Roots, available: list[str], selection: Selection) -> list[str]:
    chosen = [label for label in available if _selected_files(roots, label, selection) is not None]
    if not chosen:
        _select_images(roots, available[0], selection)  # says why not
    if not selection.tasks:
        chosen = [label for label in chosen if not _only_rested(roots, label)] or chosen
    left_out = {*available, *participant_labels(roots.raw)} - set(chosen)
    if unexpected := [label for label in left_out if f"sub-{label}" not in selection.exclude]:
        logger.warning(
            "Participants left out, with no selected task run in %s: %s",
            roots.derivatives,
            listing(sorted(unexpected, key=natural_order)),
        )
    return chosen


def _selected_files(roots: Roots, participant: str, selection: Selection) -> list[Name] | None:
    """None if there are none. Files whose names cannot be parsed count where nothing is asked of them."""
    paths = functional_files(roots.derivatives, participant, "sub-*")
    names = [name for name in parse_all(paths) if is_selected(name, selection)]
    return names if names or (paths and not wanted_labels(selection)) else None


def _is_wholly_excluded(roots: Roots, participant: str, selection: Selection) -> bool:
    """Other tasks that have no events would not have been analysed anyway."""
    if not selection.exclude:
        return False
    files = _selected_files(roots, participant, selection) or ()
    runs = {name.run: name for name in files if is_preprocessed_bold(name)}.values()
    left = [name for name in runs if not is_excluded(name, selection.exclude)]
    tasks = {name.get("task") for name in runs if name not in left}
    return bool(tasks) and not any(name.get("task") in tasks or find_events(roots, name) for name in left)


def _only_rested(roots: Roots, participant: str) -> bool:
    """BIDS asks for no events of a task whose label begins with "rest"."""
    paths = functional_files(roots.derivatives, participant, "*_task-*")
    return all("_task-rest" in path.name for path in paths) and not any(
        find_events(roots, name) for name in parse_all(paths) if is_preprocessed_bold(name)
    )


def _select_images(
    roots: Roots, participant: str, selection: Selection
) -> tuple[Index, list[Name], list[Name], list[str]]:
    """The index, the selected images, the selected runs that have none, and warnings."""
    if participant not in participant_labels(roots.derivatives):
        raise MissingInputError(f"{roots.derivatives} has no folder sub-{participant}. Run fMRIPrep on it first.")
    index = index_participant(roots.derivatives, participant)
    everything = [name for name in index.files if is_preprocessed_bold(name) and name.path.parent.name == "func"]
    if not everything:
        raise why_no_bold(roots, participant, index)
    run_filter = read_filter(selection.filter_file, everything)
    passed = list(filter(run_filter.passes, everything))
    if not passed:
        raise MissingInputError(
            f"The filter in {selection.filter_file} matches no BOLD in {index.folder}. "
            f"Loosen it. The runs are: {listing(dict.fromkeys(name.run_name for name in everything))}."
        )
    images, notes = select(passed, selection, index.folder)
    absent = [
        name
        for name in unprocessed_runs(roots, participant, index, everything)
        if is_selected(name, selection)
        and run_filter.passes(name, ignoring=NOT_THE_RUN)
        and not is_excluded(name, selection.exclude)
    ]
    return index, images, absent, notes


def _acquisition_order(name: Name) -> list[list[str | int]]:
    return [natural_order(name.get(key) or "") for key in ("task", "ses", "run")] + [natural_order(name.path.name)]
