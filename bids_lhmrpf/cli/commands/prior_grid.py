"""Search phi and tau for the broadest prior, and draw its phases.

As in the paper, the partition prior is sampled alone on a cubic lattice whose edges wrap round.
"""

import argparse
import math

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.cli.commands import shared
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.limits import MAX_LEVELS, MIN_LEVELS

_RANGES = {"phi": (0, 1.275, 0.075), "tau": (0, 1.05, 0.075)}
_MOST_VALUES = 200  # along one axis


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_output(parser)
    add = parser.add_argument_group("search").add_argument
    for name, span in _RANGES.items():
        add(
            f"--{name}",
            type=arguments.between(float, -100, 100),
            nargs=3,
            default=span,
            metavar=("FIRST", "LAST", "STEP"),
            help=f"the values of {name} (default: {' '.join(map(str, span))})",
        )
    for name, low, high, default, text in (
        ("levels", MIN_LEVELS, MAX_LEVELS, 4, "the number of levels"),
        ("size", 3, 64, 8, "nodes along each side of the lattice"),
        ("sweeps", 100, 10**7, 4000, "in each of a cell's two chains; the first quarter is discarded"),
    ):
        kind = arguments.between(int, low, high)
        add(f"--{name}", type=kind, default=default, metavar="N", help=f"{text} (default: {default})")
    add("--random-seed", dest="seed", type=arguments.whole, default=0, metavar="N", help="(default: 0)")
    shared.add_running(parser)


def run(options: argparse.Namespace) -> None:
    from bids_lhmrpf.simulation.prior_grid import Search, run_search

    search = Search(
        phis=_values("phi", *options.phi),
        taus=_values("tau", *options.tau),
        levels=options.levels,
        size=options.size,
        sweeps=options.sweeps,
        seed=options.seed,
    )
    print(run_search(search, shared.execution(options)))
    print(f"Table and figures: {options.output_dir}")


def _values(name: str, first: float, last: float, step: float) -> tuple[float, ...]:
    if step < 1e-6 or not 0 <= (last - first) / step < _MOST_VALUES:
        raise UsageError(
            f"--{name} {first:g} {last:g} {step:g} must rise from FIRST to LAST by a positive STEP, "
            f"in at most {_MOST_VALUES} values."
        )
    return tuple(round(first + index * step, 9) for index in range(math.floor((last - first) / step + 1e-9) + 1))
