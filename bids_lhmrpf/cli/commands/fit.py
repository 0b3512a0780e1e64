"""Fit the model to arrays on any graph, or to another package's images.

INPUT is an .npz file with effects (runs, nodes, levels); covariances or variances; edges, faces or a mask; and
optionally levels and an affine. Or it is a table with the columns run, level, effect and variance, the last two naming
NIfTI images relative to the table. With variances alone, the levels are taken as uncorrelated.
"""

import argparse
from pathlib import Path

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.cli.commands import shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="INPUT", help="an .npz file, or a table of images")
    shared.add_output(parser)
    parser.add_argument(
        "--mask", type=Path, metavar="FILE", help="the voxels of the images to fit (default: all with a variance)"
    )
    arguments.add_grouping_option(parser)
    arguments.add_model_options(parser)
    shared.add_running(parser)


def run(options: argparse.Namespace) -> None:
    from bids_lhmrpf.workflow.fit import Job, run_job

    job = Job(options.source, options.mask, arguments.groupings(options), shared.checked_model(options))
    print(run_job(job, shared.execution(options)))
    print(f"Results: {options.output_dir}")
