"""Slurm's own commands."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from bids_lhmrpf.errors import UserError


class SchedulerError(UserError):
    """Slurm is absent, cannot be reached, or refused."""

    exit_code = 69


def require_slurm() -> None:
    if shutil.which("sbatch") is None:
        raise SchedulerError(
            "sbatch is not on the PATH. Run this on the cluster's login node, or write the scripts with --no-submit."
        )


class Job(NamedTuple):
    id: str
    cluster: str | None  # where Slurm names it, as it does with --clusters


def sbatch_command(script: Path, after: Sequence[str] = (), cluster: str | None = None) -> list[str]:
    """If one of the jobs in ``after`` fails, this one is cancelled rather than left in the queue for ever.

    Variables such as SBATCH_PARTITION override a script's directives, and only the command line overrides them.
    """
    overridden = any(name.startswith("SBATCH_") or name == "SLURM_CLUSTERS" for name in os.environ)
    options = script_options(script) if overridden else []
    waiting = [f"--dependency=afterok:{':'.join(after)}", "--kill-on-invalid-dep=yes"] if after else []
    return ["sbatch", "--parsable", *options, *waiting, *([f"--clusters={cluster}"] if cluster else []), str(script)]


def script_options(script: Path) -> list[str]:
    lines = os.fsdecode(script.read_bytes()).split("\n")[1:]
    return [shlex.split(line)[1] for line in takewhile(lambda line: line.startswith("#SBATCH "), lines)]


def sbatch(script: Path, after: Sequence[str] = (), cluster: str | None = None) -> Job:
    printed = _run(sbatch_command(script, after, cluster), f"Slurm refused {script}")
    jobs = re.findall(r"^(\d+)(?:;(\S+))?$", printed, re.MULTILINE)  # a site's wrapper may print more than the id
    if not jobs:
        raise SchedulerError(f"sbatch gave no job id for {script}, but {printed.strip()!r}. Look for it with squeue.")
    return Job(jobs[-1][0], jobs[-1][1] or None)


def live_tasks(cluster: str | None = None) -> set[str]:
    """The user's queued and running jobs, with each task of an array as JOB_INDEX."""
    command = ["squeue", "--noheader", "--all", "--array", "--format=%i", f"--user={os.getuid()}"]
    command += [f"--clusters={cluster}"] if cluster else []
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
