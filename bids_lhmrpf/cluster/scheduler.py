"""Slurm's own commands."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from bids_lhmrpf.errors import UserError


class SchedulerError(UserError):
    """Slurm is absent, cannot be reached, or refused."""

    exit_code = 69


def require_slurm() -> None:
    if shutil.which("sbatch") is None:
        raise SchedulerError(
            "sbatch is not on the PATH. Run this on the cluster's login node, or write the scripts with --no-submit."
        )


def sbatch_command(script: Path, after: Sequence[str] = ()) -> list[str]:
    """If one of the jobs in ``after`` fails, this one is cancelled rather than left in the queue for ever."""
    waiting = [f"--dependency=afterok:{':'.join(after)}", "--kill-on-invalid-dep=yes"] if after else []
    return ["sbatch", "--parsable", *waiting, str(script)]


def sbatch(script: Path, after: Sequence[str] = ()) -> str:
    """Submit a script, and return the job's id."""
    printed = _run(sbatch_command(script, after), f"Slurm refused {script}")
    ids = re.findall(r"^(\d+)(?:;\S+)?$", printed, re.MULTILINE)  # a site's wrapper may print more than the id
    if not ids:
        raise SchedulerError(f"sbatch gave no job id for {script}, but {printed.strip()!r}. Look for it with squeue.")
    return ids[-1]


def live_tasks() -> set[str]:
    """The user's queued and running jobs, with each task of an array as JOB_INDEX."""
    command = ["squeue", "--noheader", "--all", "--array", "--format=%i", f"--user={os.getuid()}"]
    return set(_run(command, "Cannot tell which participants are still in the queue").split())


def _run(command: list[str], failure: str) -> str:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}  # filters
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", env=environment
        )
    except OSError as error:
        raise SchedulerError(f"{failure}: {command[0]} did not start ({error.strerror}).") from error
    if done.returncode:
        raise SchedulerError(f"{failure}:\n{done.stderr.strip() or done.stdout.strip()}")
    return done.stdout
