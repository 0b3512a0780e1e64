"""The ``lhmrpf`` command."""

from collections.abc import Sequence

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.cli.commands import demo, fit, prior_grid, slurm, study
from bids_lhmrpf.cli.running import run_command

# Each module has a docstring (its help), add_arguments(parser), and run(options), which may return an exit code.
COMMANDS = {
    "demo": demo,
    "fit": fit,
    "study": study,
    "prior-grid": prior_grid,
    "slurm": slurm,
}


def build_parser() -> arguments.Parser:
    parser = arguments.Parser(prog="lhmrpf", description="The tools that come with bids-lhmrpf.")
    parser.add_version()
    parser.set_defaults(verbose=0, quiet=False, nprocs=None, output_dir=None)
    subparsers = parser.add_subparsers(dest="tool", metavar="TOOL", required=True)
    for name, command in COMMANDS.items():
        summary = (command.__doc__ or "").partition("\n")[0]
        command.add_arguments(subparsers.add_parser(name, help=summary, description=command.__doc__))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a tool and return its exit code. As with argparse, ``--help`` and a malformed flag raise ``SystemExit``."""
    options = build_parser().parse_args(argv)
    return run_command(
        lambda: COMMANDS[options.tool].run(options),
        verbosity=arguments.verbosity(options),
        nprocs=arguments.nprocs(options),
        scratch=options.output_dir,
    )
