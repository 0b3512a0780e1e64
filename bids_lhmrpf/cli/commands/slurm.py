"""Submit a study to a Slurm cluster, as a job array with one task for each participant.

Every option of bids-lhmrpf is accepted too, and passed on. Scripts and logs go to OUTPUT_DIR/logs/slurm.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.cli.app_options import app_flags, as_words
from bids_lhmrpf.cli.parser import analysis_settings
from bids_lhmrpf.errors import UsageError

if TYPE_CHECKING:
    from bids_lhmrpf.cluster.request import Request

_OWN_FLAGS = ("nprocs", "dry_run")  # they mean something else here
_RUNNING_FLAGS = ("verbose", "quiet", "overwrite", "skip_bids_validation")  # no result depends on them
_SBATCH_FLAGS = {
    "--time": ("LIMIT", "such as 1:30:00"),
    "--mem": ("SIZE", "such as 8G"),
    "--partition": ("NAME", "the queue"),
    "--account": ("NAME", "the project to charge"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BIDS_DIR OUTPUT_DIR [{participant,group}] [options] [options of bids-lhmrpf]"
    add = parser.add_argument
    add("bids_dir", type=Path, metavar="BIDS_DIR", help="the raw dataset, with its events")
    add("output_dir", type=Path, metavar="OUTPUT_DIR", help="where the results go")
    add(
        "analysis_level",
        nargs="?",
        choices=("participant", "group"),
        default="participant",
        help="group submits the group job alone (default: participant)",
    )
    add("--group", action="store_true", help="also queue the group job, to start once every task has succeeded")
    add("--resubmit", action="store_true", help="leave out participants who are finished, queued or running")
    add("--no-submit", action="store_true", help="write the scripts, and print the command that submits them")
    add("--dry-run", action="store_true", help="print the scripts; write and submit nothing")
    add("--no-check", action="store_true", help="do not try the options on a participant's inputs first")
    _add_resources(parser)
    _add_environment(parser)
    for action in app_flags():
        if action.dest not in _OWN_FLAGS:
            action.help = argparse.SUPPRESS
            parser._add_action(action)


def _add_resources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("resources", "For each task. The defaults are the cluster's.").add_argument
    add("--cpus-per-task", "--nprocs", "--n-cpus", dest="nprocs", type=arguments.count, metavar="N", help="threads")
    for flag, (metavar, text) in _SBATCH_FLAGS.items():
        add(flag, metavar=metavar, help=text)
    add("--max-running", type=arguments.count, metavar="N", help="run at most this many tasks at once")
    add(
        "--sbatch",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="any other long option of sbatch, such as qos=long; may be repeated",
    )


def _add_environment(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("environment").add_argument
    add("--image", type=Path, metavar="FILE", help="an Apptainer image to run (default: this installation)")
    add(
        "--bind",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="a further path for the image to read, as where links in the data lead; may be repeated",
    )
    add(
        "--setup",
        action="append",
        default=[],
        metavar="COMMAND",
        help="a shell line for each job to run first, such as 'module load apptainer'; may be repeated",
    )


def run(options: argparse.Namespace) -> None:
    from bids_lhmrpf.cluster.submission import preview, submit, write

    (preview if options.dry_run else write if options.no_submit else submit)(_request(options))


def _request(given: argparse.Namespace) -> "Request":
    from bids_lhmrpf.cluster.request import Request

    options = _with_absolute_paths(given)
    if options.bind and not options.image:
        raise UsageError("--bind is for an Apptainer image. Add --image FILE, or leave it out.")
    resources = {flag[2:]: getattr(options, flag[2:]) for flag in _SBATCH_FLAGS} | {"cpus-per-task": options.nprocs}
    analysis_flags = as_words(options, leave_out=(*_OWN_FLAGS, *_RUNNING_FLAGS, "participant_label"))
    running_flags = as_words(options, leave_out={action.dest for action in app_flags()} - set(_RUNNING_FLAGS))
    return Request(
        analysis=analysis_settings(options),
        output_dir=options.output_dir,
        analysis_flags=tuple(analysis_flags),
        running_flags=tuple(running_flags),
        participant_level=options.analysis_level == "participant",
        group_level=options.analysis_level == "group" or options.group,
        resubmit=options.resubmit,
        check=not (options.no_check or options.reports_only),
        nprocs=options.nprocs,
        max_running=options.max_running,
        sbatch_options=(*(f"{name}={value}" for name, value in resources.items() if value), *options.sbatch),
        setup=tuple(options.setup),
        image=options.image,
        label_atlas=tuple(options.label_atlas or ()),
        binds=tuple(options.bind),
    )


def _with_absolute_paths(given: argparse.Namespace) -> argparse.Namespace:
    """A job may start in another folder, or in a container that lacks this one."""
    from bids_lhmrpf.spaces.regions.specs import parse_spec

    def absolute(value: Any) -> Any:
        if isinstance(value, Path):
            return value.resolve() if ".." in value.parts else value.absolute()
        return [absolute(each) for each in value] if isinstance(value, list) else value

    def region(text: str) -> str:
        spec = parse_spec(text)
        files = ",".join(str(absolute(file)) for file in spec.files)
        return f"{spec.name}={files}{':' * bool(spec.labels)}{','.join(spec.labels)}" if files else text

    options = argparse.Namespace(**{name: absolute(value) for name, value in vars(given).items()})
    options.roi = options.roi and [region(text) for text in options.roi]
    return options
