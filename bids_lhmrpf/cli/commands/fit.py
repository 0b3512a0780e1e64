"""Fit the model to first levels from SPM or FSL, to images of betas, or to arrays.

INPUT is an SPM.mat; one or more first-level .feat folders; or a folder that holds those. Or it is a table with the
columns run, level, effect and optionally variance, the last two naming images relative to the table. Or it is an .npz
file with effects (runs, nodes, levels); covariances or variances; edges, faces or a mask; and optionally levels and an
affine. The data should not have been smoothed.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.cli.commands import shared
from bids_lhmrpf.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", type=Path, nargs="+", metavar="INPUT", help="an SPM.mat, FEAT folders, a table or an .npz file")
    shared.add_output(parser)
    add(
        "--levels",
        nargs="+",
        action="extend",
        metavar="LEVEL",
        help="the conditions to compare, in order; NAME=A,B renames or averages them, and * and ? are wildcards "
        "(default: all)",
    )
    add("--mask", type=Path, metavar="FILE", help="the voxels of the images to fit (default: all that have estimates)")
    add("--mesh", type=Path, nargs=2, metavar=("LEFT", "RIGHT"), help="the surfaces that GIFTI or CIFTI images lie on")
    arguments.add_grouping_option(parser)
    add("--factors", nargs="+", default=(), metavar="NAME", help="those groupings that are a crossed design's factors")
    arguments.add_min_cluster_option(parser)
    arguments.add_label_atlas_option(parser)
    arguments.add_model_options(parser)
    arguments.add_comparison_options(parser, "none")
    shared.add_running(parser)


def run(options: argparse.Namespace) -> None:
    comparison = arguments.named_comparisons(options)
    if options.output_dir.suffix == ".feat":
        raise UsageError(f"The last argument, {options.output_dir}, is the output folder. Add one of its own.")
    from bids_lhmrpf.derivatives.saved import REPORT
    from bids_lhmrpf.workflow.fit import Job, run_job

    job = Job(
        sources=tuple(options.sources),
        levels=tuple(map(arguments.parse_level, options.levels or ())),
        mask=options.mask,
        mesh=tuple(options.mesh) if options.mesh else None,
        groupings=arguments.groupings(options),
        factors=tuple(options.factors),
        model=shared.checked_model(options),
        comparison=comparison,
    )
    drawing = {"min_cluster": options.min_cluster, "label_atlas": tuple(options.label_atlas or ())}
    print(run_job(job, replace(shared.execution(options), **drawing)))
    print(f"Results: {options.output_dir}")
    print(f"Report: {options.output_dir / REPORT}")
