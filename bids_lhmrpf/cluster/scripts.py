"""The text of the batch scripts."""

import os
import re
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

import bids_lhmrpf
from bids_lhmrpf.cluster.mounts import input_paths, plan_mounts
from bids_lhmrpf.cluster.request import Request
from bids_lhmrpf.errors import MissingInputError, UsageError

_APP = "bids-lhmrpf"
_OUR_OPTIONS = {"array": "Use --participant-label and --max-running.", "wrap": "Use --setup to add commands."}
_CONTINUED = " \\\n    "


def array_script(request: Request, participants: Sequence[str], folder: Path) -> str:
    throttle = f"%{request.max_running}" if request.max_running else ""
    options = [f"array=0-{len(participants) - 1}{throttle}", f"output={_log_pattern(folder)}/task-%a.log"]
    inputs = input_paths(request, participants) if request.image else []
    body = [
        f"participants=({shlex.join(participants)})",
        "participant=${participants[$SLURM_ARRAY_TASK_ID]}",
        f"logs={shlex.quote(str(folder))}",
        'ln -sf "task-$SLURM_ARRAY_TASK_ID.log" "$logs/sub-$participant.log" || true',
        _command(request, "participant", inputs, '"$participant"'),
        'touch "$logs/sub-$participant.done"',
    ]
    return _script(request, ["job-name=lhmrpf", *options], body)


def group_script(request: Request, folder: Path) -> str:
    """The group level reads only the output folder, so no input is mounted."""
    command = _command(request, "group", [], shlex.join(request.analysis.selection.participants))
    return _script(request, ["job-name=lhmrpf-group", f"output={_log_pattern(folder)}/group.log"], [command])


def _script(request: Request, options: Sequence[str], body: Sequence[str]) -> str:
    """The user's options come last, so that they win."""
    directives = map(_directive, ["nodes=1", "ntasks=1", *options, *map(_checked, request.sbatch_options)])
    origin = f"# Written by lhmrpf slurm {bids_lhmrpf.__version__}."
    return "\n".join(["#!/bin/bash", *directives, origin, "set -e", *request.setup, "", *body, ""])


def _checked(option: str) -> str:
    name, equals, value = option.removeprefix("--").partition("=")
    if not re.fullmatch(r"[a-z][a-z-]+", name) or not value.isprintable():
        raise UsageError(
            f"{option!r} is not a long option of sbatch. Give NAME or NAME=VALUE, as in --sbatch qos=long."
        )
    if name in _OUR_OPTIONS:
        raise UsageError(f"--sbatch cannot set {name}. {_OUR_OPTIONS[name]}")
    return name + equals + value


def _directive(option: str) -> str:
    """sbatch has its own quoting, in which a backslash escapes even between quotes."""
    name, equals, value = option.partition("=")
    if re.search(r"""[\s"'\\#]""", value):
        value = '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
    return f"#SBATCH --{name}{equals}{value}"


def _log_pattern(folder: Path) -> str:
    """In the name of a log, Slurm reads "%j" and the like as placeholders, and drops every backslash."""
    if "\\" in str(folder) or re.search(r"[\r\n]", str(folder)):
        raise UsageError(
            f"Slurm cannot write a log under {str(folder)!r}, which has a backslash or a line break. "
            "Choose another output folder, or give a link to this one."
        )
    return str(folder).replace("%", "%%")


def _command(request: Request, level: str, inputs: Sequence[Path], labels: str) -> str:
    """One flag to a line. ``labels`` is shell text."""
    lines = _in_image(request, request.image, inputs) if request.image else [shlex.quote(_installed_app())]
    lines.append(shlex.join([str(request.analysis.selection.bids_dir), str(request.output_dir), level]))
    lines += [f"--participant-label {labels}"] * bool(labels)
    lines.append(f"--nprocs {request.nprocs}" if request.nprocs else '--nprocs "${SLURM_CPUS_ON_NODE:-1}"')
    for word in (*request.analysis_flags, *request.running_flags):
        if word.startswith("--"):
            lines.append(shlex.quote(word))
        else:
            lines[-1] += f" {shlex.quote(word)}"
    return _CONTINUED.join(lines)


def _in_image(request: Request, image: Path, inputs: Sequence[Path]) -> list[str]:
    """The container gets neither the host's variables nor its home, where other Python packages could lie."""
    if not os.path.exists(image):  # noqa: PTH110 (never raises)
        raise MissingInputError(f"--image {image} does not exist. Give the .sif file that `apptainer build` wrote.")
    return [
        '"$(command -v apptainer || command -v singularity || echo apptainer)" exec --cleanenv --contain --pwd /',
        *(f"--mount {shlex.quote(str(mount))}" for mount in plan_mounts(inputs, request.output_dir)),
        shlex.join([str(image), _APP]),
    ]


def _installed_app() -> str:
    """The app that came with this ``lhmrpf``, by its whole path, so that a job needs no environment activated."""
    folders = [str(Path(sys.argv[0]).parent), sysconfig.get_path("scripts"), *os.get_exec_path()]
    if found := shutil.which(_APP, path=os.pathsep.join(folders)):
        return str(Path(found).absolute())
    raise MissingInputError(f"The command {_APP} is not on the PATH. Install the package with pip, or give --image.")
