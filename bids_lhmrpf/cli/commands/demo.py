"""Simulate a four-finger study and analyse it.

The study goes to DIR/bids and the results to DIR/out. Nothing is downloaded.
"""

import argparse
import logging
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bids_lhmrpf.cli import app, arguments
from bids_lhmrpf.settings import COMPARISONS

if TYPE_CHECKING:
    from bids_lhmrpf.simulation.demo import Demo

_GROUPINGS = (
    *("--grouping", "hand", "left=left_index,left_middle", "right=right_index,right_middle"),
    *("--grouping", "digit", "index=left_index,right_index", "middle=left_middle,right_middle"),
)

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("output_dir", type=Path, metavar="DIR", help="a new or empty folder, or that of an earlier demo")
    add("--participants", type=arguments.count, default=1, metavar="N", help="more than 1 adds the group level")
    add("--random-seed", dest="seed", type=arguments.whole, default=0, metavar="N", help="for the simulation")
    arguments.add_running_options(parser)


def run(options: argparse.Namespace) -> int:
    from bids_lhmrpf.simulation.demo import Demo

    flags = ["--nprocs", str(options.nprocs)] if options.nprocs else []
    flags += ["-q"] * options.quiet + ["-v"] * options.verbose
    return run_demo(options.output_dir, Demo(participants=options.participants, seed=options.seed), flags)


def run_demo(folder: Path, demo: "Demo", flags: Sequence[str] = ()) -> int:
    """Write the study, run the app on it with these further flags, print the recovery, and return the exit code."""
    from bids_lhmrpf.derivatives.names import report_path
    from bids_lhmrpf.simulation.demo import write_demo
    from bids_lhmrpf.simulation.recovery import describe_recovery

    logger.info("Simulating %d runs of finger tapping for each participant in %s", demo.runs, folder / "bids")
    write_demo(folder, demo)
    regions = [f"{name}={folder / 'regions' / name}.nii.gz" for name in ("sensorimotor", "cerebellum")]
    atlas = ["--label-atlas", str(folder / "atlas.nii.gz")]
    steps = [["participant", "--roi", *regions, *_GROUPINGS, "--compare", *COMPARISONS, *atlas], ["group", *atlas]]
    for step in steps[: demo.participants]:
        words = [str(folder / "bids"), str(folder / "out"), *step, "--overwrite", *flags]
        logger.info("Running: bids-lhmrpf %s", shlex.join(words))
        if code := app.main(words):
            return code
    print(f"\n{describe_recovery(folder, demo)}\n")
    for owner in [demo.labels[0], None][: demo.participants]:
        print(f"Report: {folder.absolute() / 'out' / report_path(owner)}")
    return 0
