"""Options that several tools have."""

import argparse
from pathlib import Path

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.settings import Execution, ModelSettings


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("output_dir", type=Path, metavar="OUTPUT_DIR", help="a new or empty folder for the results")


def add_running(parser: argparse.ArgumentParser) -> None:
    arguments.add_overwrite_option(arguments.add_running_options(parser))


def execution(options: argparse.Namespace) -> Execution:
    return Execution(
        options.output_dir, arguments.nprocs(options), overwrite=options.overwrite, progress=not options.quiet
    )


def checked_model(options: argparse.Namespace) -> ModelSettings:
    from bids_lhmrpf.workflow.fitting import check_model

    check_model(model := arguments.model_settings(options))
    return model
