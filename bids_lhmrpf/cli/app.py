"""The ``bids-lhmrpf`` command."""

import argparse
import sys
from collections.abc import Sequence

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.cli.parser import analysis_settings, build_parser, execution_settings
from bids_lhmrpf.cli.running import run_command


def main(argv: Sequence[str] | None = None) -> int:
    """Run the app and return its exit code. As with argparse, ``--help`` and a malformed flag raise ``SystemExit``."""
    parser, words = build_parser(), [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    options = parser.parse_args(words)
    return run_command(
        lambda: _run(options, [parser.prog, *words]),
        verbosity=arguments.verbosity(options),
        nprocs=arguments.nprocs(options),
        scratch=options.output_dir,
    )


def _run(options: argparse.Namespace, command: Sequence[str]) -> int:
    analysis, execution = analysis_settings(options), execution_settings(options, command)
    if options.analysis_level == "group":
        from bids_lhmrpf.workflow.group import run_group

        return run_group(analysis, execution, arguments.given_model_options(options))
    from bids_lhmrpf.workflow.participants import run_participants

    return run_participants(analysis, execution)
