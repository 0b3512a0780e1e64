"""Finding participants, and grouping a participant's preprocessed BOLD into analyses."""

import logging
from dataclasses import dataclass
from pathlib import Path

from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.inputs.bids.companions import find_events
from bids_lhmrpf.inputs.bids.index import Index, index_participant, is_selected, select, wanted_labels
from bids_lhmrpf.inputs.bids.names import Name, natural_order, parse_all
from bids_lhmrpf.inputs.bids.resampling import is_preprocessed_bold
from bids_lhmrpf.inputs.bids.roots import Roots, functional_files, locate, participant_labels
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import Selection

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Task:
    """The selected BOLD of one analysis, in all of its resamplings."""

    entities: dict[str, str]  # sub, ses with --per-session, and task
    images: list[Name]
    roots: Roots
    index: Index
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        return "_".join(f"{key}-{value}" for key, value in self.entities.items())

    @property
    def events(self) -> list[Path]:
        runs = {image.run: image for image in self.images}.values()
        return list(dict.fromkeys(path for image in runs for path in find_events(self.roots, image)))


def select_participants(selection: Selection) -> list[str]:
    """The labels that were asked for; else those of everyone with a selected run. Nothing is indexed."""
    roots = locate(selection)
    available = sorted(participant_labels(roots.derivatives), key=natural_order)
    if selection.participants:
        if absent := [label for label in selection.participants if label not in available]:
            raise MissingInputError(
                f"--participant-label {' '.join(absent)} matches no folder in {roots.derivatives}. "
                f"The choices are: {listing(available)}."
            )
        return list(dict.fromkeys(selection.participants))
    chosen = [label for label in available if _has_selected_run(roots, label, selection)]
    if not chosen:
        _select_images(roots, available[0], selection)  # says why not
    if not selection.tasks:
        chosen = [label for label in chosen if not _only_rested(roots, label)] or chosen
    if left_out := sorted({*available, *participant_labels(roots.raw)} - set(chosen), key=natural_order):
        logger.warning(
            "Participants left out, with no selected task run in %s: %s", roots.derivatives, listing(left_out)
        )
    return chosen


def find_tasks(selection: Selection, participant: str) -> list[Task]:
    """One for each task that has events, and for each session with ``per_session``."""
    roots = locate(selection)
    index, images, notes = _select_images(roots, participant, selection)
    keys = ("sub", "ses", "task") if selection.per_session else ("sub", "task")
    groups: dict[tuple[tuple[str, str], ...], list[Name]] = {}
    for image in sorted(images, key=_acquisition_order):
        groups.setdefault(tuple((key, image.entities[key]) for key in keys if key in image.entities), []).append(image)
    tasks = [
        Task(dict(entities), members, roots, index, (*notes, *_unprocessed(roots, members, dict(entities), selection)))
        for entities, members in groups.items()
    ]
    with_events = [task for task in tasks if task.events]
    if selection.tasks or not with_events:
        return tasks  # planning names each events file that is missing
    for task in tasks:
        if task not in with_events:
            logger.info("%s has no events, and is skipped", task.name)
    return with_events


def _has_selected_run(roots: Roots, participant: str, selection: Selection) -> bool:
    paths = functional_files(roots.derivatives, participant, "sub-*")
    return bool(paths) and (
        not wanted_labels(selection) or any(is_selected(name, selection) for name in parse_all(paths))
    )


def _only_rested(roots: Roots, participant: str) -> bool:
    """BIDS asks for no events of a task whose label begins with "rest"."""
    paths = functional_files(roots.derivatives, participant, "*_task-*")
    return all("_task-rest" in path.name for path in paths) and not any(
        find_events(roots, name) for name in parse_all(paths) if is_preprocessed_bold(name)
    )


def _select_images(roots: Roots, participant: str, selection: Selection) -> tuple[Index, list[Name], list[str]]:
    if participant not in participant_labels(roots.derivatives):
        raise MissingInputError(f"{roots.derivatives} has no folder sub-{participant}. Run fMRIPrep on it first.")
    index = index_participant(roots.derivatives, participant, selection.filter_file)
    if not any(map(is_preprocessed_bold, index.files)):
        raise _why_no_bold(roots, participant)
    images = list(filter(is_preprocessed_bold, index.passed))
    if not images:
        raise MissingInputError(f"The filter in {selection.filter_file} matches no BOLD in {index.folder}. Loosen it.")
    return index, *select(images, selection, index.folder)


def _why_no_bold(roots: Roots, participant: str) -> DataError | MissingInputError:
    folder = roots.derivatives / f"sub-{participant}"

    def has(*patterns: str) -> bool:
        return any(functional_files(roots.derivatives, participant, pattern) for pattern in patterns)

    if has("*_bold_*preproc.nii*", "*_bold_confounds.tsv"):
        return DataError(
            f"{folder} is named as by fMRIPrep 1.1 or earlier, which is too old. Rerun with version 1.2 or later."
        )
    if has("*_desc-hmc_*", "*_desc-coreg_*"):
        return MissingInputError(
            f"{folder} has transforms but no preprocessed BOLD, as fMRIPrep's --level minimal and --level resampling "
            "leave it. Rerun fMRIPrep with --level full."
        )
    return MissingInputError(
        f"{folder} has no preprocessed BOLD (func/*_desc-preproc_bold.nii.gz, *_bold.func.gii or *_bold.dtseries.nii). "
        "Check that fMRIPrep finished, without --anat-only."
    )


def _acquisition_order(name: Name) -> list[list[str | int]]:
    return [natural_order(name.get(key) or "") for key in ("task", "ses", "run")] + [natural_order(name.path.name)]


def _unprocessed(roots: Roots, images: list[Name], entities: dict[str, str], selection: Selection) -> list[str]:
    """A warning for each run that has events of its own and no BOLD, as when fMRIPrep failed on it."""
    if selection.filter_file:
        return []
    return [
        f"{events.path.name} has no preprocessed BOLD, so that run is left out."
        for events in parse_all(functional_files(roots.raw, entities["sub"], "*_events.tsv"))
        if entities.items() <= events.entities.items()
        and events.is_magnitude
        and is_selected(events, selection)
        and not any(events.applies_to(image) for image in images)
    ]
