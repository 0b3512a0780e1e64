"""Score the model and the comparison methods on simulated data.

The truth is a built-in scene, or the last draw of a finished analysis as in the paper.
"""

import argparse
from pathlib import Path

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.cli.commands import shared
from bids_lhmrpf.limits import MAX_RUNS
from bids_lhmrpf.settings import SCENES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_output(parser)
    add = parser.add_argument_group("simulation", "With no --scene or --from: the strong and weak scenes.").add_argument
    add("--scene", nargs="+", action="extend", choices=SCENES, help="four fingers in the sensorimotor cortex")
    add(
        "--from",
        dest="analyses",
        nargs="+",
        action="extend",
        type=Path,
        metavar="PATH",
        help="stored fits (*_fit.npz), or folders of bids-lhmrpf's output; each region is studied on its own",
    )
    add("--replicates", type=arguments.count, default=1, metavar="N", help="data sets for each truth (default: 1)")
    add(
        "--runs",
        type=arguments.between(int, 1, MAX_RUNS),
        metavar="N",
        help="runs in each (default: 6, or as many as the analysis had)",
    )
    add(
        "--noise-correlation",
        type=arguments.non_negative,
        metavar="R",
        help="between neighbours (default: 0.3 in a scene; 0 from an analysis, as in the paper)",
    )
    add(
        "--voxel-size",
        type=arguments.between(float, 1, 8),
        default=2.0,
        metavar="MM",
        help="of the scenes (default: 2)",
    )
    arguments.add_model_options(parser)
    arguments.add_comparison_options(parser, default="all that suit the region")
    shared.add_running(parser)


def run(options: argparse.Namespace) -> None:
    from bids_lhmrpf.simulation.study import Study, run_study

    study = Study(
        scenes=tuple(dict.fromkeys(options.scene or (() if options.analyses else ("strong", "weak")))),
        analyses=tuple(options.analyses or ()),
        replicates=options.replicates,
        runs=options.runs,
        noise_correlation=options.noise_correlation,
        voxel_size=options.voxel_size,
        model=shared.checked_model(options),
        comparison=arguments.comparison_settings(options),
    )
    print(run_study(study, shared.execution(options)))
    print(f"\nTables and figures: {options.output_dir}")
