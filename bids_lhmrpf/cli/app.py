"""The ``bids-lhmrpf`` command."""

import argparse
import logging
import sys
from collections.abc import Sequence

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.cli.app_options import app_flags, long_flag
from bids_lhmrpf.cli.parser import analysis_settings, build_parser, execution_settings
from bids_lhmrpf.cli.running import run_command

_HEEDED_BY_REPORTS = {
    "fdr", "label_atlas", "min_cluster", "reports_only", "task_label", "session_label", "space", "res", "pool_tasks",
    "nprocs", "overwrite", "quiet", "skip_bids_validation", "verbose",
}  # fmt: skip

logger = logging.getLogger(__name__)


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
    if execution.reports_only and (idle := _idle_flags(options)):
        logger.warning(
            "--reports-only keeps the stored settings, so it ignores %s. To change those, use --overwrite instead.",
            ", ".join(idle),
        )
    if options.analysis_level == "group":
        from bids_lhmrpf.workflow.group import run_group

        return run_group(analysis, execution, arguments.given_model_options(options))
    from bids_lhmrpf.workflow.participants import run_participants

    return run_participants(analysis, execution, options.fdr)


def _idle_flags(options: argparse.Namespace) -> list[str]:
    """Those that were given, and that --reports-only cannot honour."""
    heeded = _HEEDED_BY_REPORTS | ({"participant_label"} if options.analysis_level == "participant" else set())
    flags = (action for action in app_flags() if action.dest not in heeded)
    return [long_flag(action) for action in flags if getattr(options, action.dest) != action.default]
