"""Options that several tools have."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.limits import MAX_RUNS
from bids_lhmrpf.settings import COMPARISONS, Comparison, Execution, Model


def between(kind: type, low: float, high: float) -> Callable[[str], Any]:
    wanted = f"a {'whole ' * (kind is int)}number from {low:,} to {high:,}"
    return arguments._bounded(kind, lambda value: low <= value <= high, wanted)


runs = between(int, 1, MAX_RUNS)
voxel_size = between(float, 1, 8)


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("output_dir", type=Path, metavar="OUTPUT_DIR", help="a new or empty folder for the results")


def add_running(parser: argparse.ArgumentParser) -> None:
    group = arguments.add_running_options(parser)
    group.add_argument("--overwrite", action="store_true", help="replace results that have other settings or inputs")


def execution(options: argparse.Namespace) -> Execution:
    return Execution(
        options.output_dir, arguments.nprocs(options), overwrite=options.overwrite, progress=not options.quiet
    )


def add_comparison(parser: argparse.ArgumentParser, default: str) -> None:
    add = parser.add_argument_group("comparison methods").add_argument
    add(
        "--compare",
        nargs="+",
        action="extend",
        choices=COMPARISONS,
        metavar="METHOD",
        help=f"any of: {', '.join(COMPARISONS)} (default: {default})",
    )
    add("--compare-fwhm", type=arguments.positive, metavar="MM", help="for the smoothed tests (default: two voxels)")


def comparison(options: argparse.Namespace) -> Comparison:
    return Comparison(tuple(name for name in COMPARISONS if name in (options.compare or ())), options.compare_fwhm)


def checked_model(options: argparse.Namespace) -> Model:
    from bids_lhmrpf.model.fitting import check_options

    model = arguments.model_settings(options)
    try:
        check_options(model)
    except ValueError as error:
        raise UsageError(str(error)) from None
    return model
