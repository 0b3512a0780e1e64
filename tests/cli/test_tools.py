import subprocess
import sys

import pytest

from bids_lhmrpf.cli.tools import COMMANDS, build_parser, main


def test_every_help_answers_before_numpy_is_imported():
    script = (
        "import contextlib, sys\n"
        "from bids_lhmrpf.cli.tools import COMMANDS, main\n"
        "for words in [['--version'], ['--help'], *([name, '--help'] for name in COMMANDS)]:\n"
        "    with contextlib.suppress(SystemExit): main(words)\n"
        "sys.exit('numpy' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    assert all(f"usage: lhmrpf {name}" in printed for name in COMMANDS)


def test_long_flags_take_underscores():
    assert build_parser().parse_args(["study", "out", "--burn_in", "7"]).burn_in == 7


@pytest.mark.parametrize(
    "words",
    [[], ["mystery"], ["demo"], ["study", "out", "--runs", "0"], ["prior-grid", "out", "--levels", "17"]],
    ids=" ".join,
)
def test_malformed_arguments_are_a_usage_error(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert "--help" in capsys.readouterr().err


def test_a_schedule_that_keeps_no_draw_is_refused_before_anything_is_written(tmp_path):
    assert main(["study", str(tmp_path / "out"), "--iterations", "10", "--burn-in", "20"]) == 2
    assert not (tmp_path / "out").exists()
