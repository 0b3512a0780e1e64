"""From a request to jobs in the queue."""

import logging
import os
import shlex
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from bids_lhmrpf.cluster import history, scheduler
from bids_lhmrpf.cluster.checks import check_options
from bids_lhmrpf.cluster.request import Request
from bids_lhmrpf.cluster.scripts import array_script, group_script
from bids_lhmrpf.derivatives.folder.atomic import write_bytes
from bids_lhmrpf.derivatives.folder.description import check_output_dir
from bids_lhmrpf.inputs.bids.discovery import select_participants
from bids_lhmrpf.inputs.bids.roots import locate
from bids_lhmrpf.inputs.tables import listing

ARRAY_SIZE = 1000  # Slurm's default MaxArraySize allows no index above this

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Work:
    arrays: list[list[str]]  # the participants of each
    queued: list[str]  # tasks from earlier submissions, for which the group job waits too


def submit(request: Request) -> None:
    scheduler.require_slurm()
    work = _find_work(request)
    awaited, cluster = list(work.queued), None
    for script, array in _write_scripts(request, work):
        if array:
            job, chosen = scheduler.sbatch(script, cluster=cluster)
            cluster = chosen if _clusters(request) else None  # of several, one: a job can wait only for its own
            awaited.append(job)
            print(f"Job {job}: {_subjects(array.participants)}. Logs: {script.parent}", flush=True)
            replace(array, job=job, cluster=chosen).save()
        else:
            job = scheduler.sbatch(script, awaited, cluster).id
            when = ", once the participants have succeeded" * bool(awaited)
            print(f"Job {job}: the group level{when}. Logs: {script.parent}")


def write(request: Request) -> None:
    """Print shell lines that submit the scripts."""
    work = _find_work(request)
    awaited = list(work.queued)
    for script, array in _write_scripts(request, work):
        if array and request.group_level:
            variable = f"job{script.parent.name}"
            print(f"{variable}=$({shlex.join(scheduler.sbatch_command(script))}) &&")
            awaited.append(f"${{{variable}%;*}}")  # the id, without the cluster's name
        else:
            *words, path = scheduler.sbatch_command(script, after=() if array else awaited)
            print(
                *(word if word.startswith("--dependency") else shlex.quote(word) for word in words), shlex.quote(path)
            )


def preview(request: Request) -> None:
    print(*_texts(request, _find_work(request)), sep="\n", end="")


def _find_work(request: Request) -> _Work:
    """Raises for whatever can be known to be wrong before anything is written."""
    participants: list[str] = []
    if request.participant_level:
        roots = locate(request.analysis.selection)
        check_output_dir(request.output_dir, roots.raw, roots.derivatives)
        for folder in roots.others.values():
            check_output_dir(request.output_dir, folder)
        participants = select_participants(request.analysis.selection)
    else:
        check_output_dir(request.output_dir)
    queued = _in_queue(request) if request.resubmit or request.group_level else {}
    if request.resubmit:
        done = history.finished(request.output_dir, participants, request.analysis_flags) - set(queued)
        for state, labels in (("Finished", done), ("Still queued or running", queued)):
            if left_out := [label for label in participants if label in labels]:
                logger.info("%s: %s", state, _subjects(left_out))
        participants = [label for label in participants if label not in done and label not in queued]
        if not participants:
            logger.info("There is no participant to submit.")
    if request.check:
        check_options(request, participants)
    arrays = [participants[start : start + ARRAY_SIZE] for start in range(0, len(participants), ARRAY_SIZE)]
    return _Work(arrays, list(queued.values()))


def _in_queue(request: Request) -> dict[str, str]:
    """The task of each selected participant who has one in the queue."""
    arrays = [array for array in history.earlier_arrays(request.output_dir) if array.job]
    if arrays and shutil.which("squeue") is None:
        logger.warning("squeue is not on the PATH, so any task that is still in the queue is taken to have ended.")
    elif arrays:
        selected = request.analysis.selection.participants
        live = cache(scheduler.live_tasks)
        queued = history.in_queue(arrays, lambda array: live(array.cluster or _clusters(request)))
        return {label: task for label, task in queued.items() if label in selected or not selected}
    return {}


def _clusters(request: Request) -> str | None:
    """sbatch takes the name in the singular too. Its own variable means nothing to squeue."""
    options = (option.removeprefix("--").partition("=") for option in reversed(request.sbatch_options))
    named = next((value for name, _, value in options if name in ("clusters", "cluster")), None)
    return named or os.environ.get("SBATCH_CLUSTERS")


def _texts(request: Request, work: _Work) -> list[str]:
    """The scripts as they would be written, with nothing made on disk."""
    folder = history.next_folder(request.output_dir)
    arrays = [array_script(request, participants, folder) for participants in work.arrays]
    return [*arrays, group_script(request, folder)] if request.group_level else arrays


def _write_scripts(request: Request, work: _Work) -> Iterator[tuple[Path, history.Array | None]]:
    """Each array's script, in a folder of its own, and then the group's, beside the last."""
    _texts(request, work)  # so that a bad option leaves nothing behind
    folder = None
    for participants in work.arrays:
        folder = history.new_folder(request.output_dir)
        write_bytes(folder / "participants.sh", os.fsencode(array_script(request, participants, folder)))
        array = history.Array(folder, participants, request.analysis_flags)
        array.save()
        yield folder / "participants.sh", array
    if request.group_level:
        folder = folder or history.new_folder(request.output_dir)
        write_bytes(folder / "group.sh", os.fsencode(group_script(request, folder)))
        yield folder / "group.sh", None


def _subjects(labels: Sequence[str]) -> str:
    return listing([f"sub-{label}" for label in labels], most=10)
