import os
import subprocess
import sys
from pathlib import Path

import pytest

import bids_lhmrpf
from bids_lhmrpf import settings
from bids_lhmrpf.cli.app import main
from bids_lhmrpf.cli.parser import analysis_settings, build_parser, execution_settings
from bids_lhmrpf.cli.running import run_command
from bids_lhmrpf.cpus import available_cpus
from bids_lhmrpf.errors import DataError


def parse(flags=""):
    options = build_parser().parse_args(["in", "/out", "participant", *flags.split()])
    return analysis_settings(options), execution_settings(options)


def python(code, **environment):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "MPL"))}
    command = [sys.executable, "-c", f"from bids_lhmrpf.cli.running import run_command\n{code}"]
    return subprocess.run(command, env=inherited | environment, capture_output=True, text=True, check=True)


def test_three_arguments_give_the_defaults():
    assert parse() == (
        settings.AnalysisSettings(settings.Selection(Path("in"))),
        settings.Execution(Path("/out"), nprocs=available_cpus()),
    )


def test_every_flag_reaches_its_setting_with_hyphens_or_underscores():
    analysis, execution = parse(
        "-d prep --participant_label sub-01 02 --participant-label 01 sub-03/ --session-label ses-a "
        "--task_label task-t --run-label run-2 --bids_filter-file=my_filter.json --per-session "
        "--space space-T1w --res res-2 --mesh l r "
        "--levels a_1 b,c new=d,e --condition-column kind_of --grouping g x=a_1 y=b,new --grouping h x=a_1 y=new "
        "--confounds trans_* --hrf spm --high-pass 0.01 --dummy-scans 0 --fd-threshold 0.5 --roi motor m=x.nii:1,2 "
        "--preset paper --phi -0.1 --tau 0 --sampler hamming-ball --hamming-radius 2 --chains 3 --iterations 50 "
        "--burn_in 0 --thin 5 --fdr 0.1 --random-seed 7 --compare ptfce smoothed ptfce --compare-fwhm 6 "
        "--min-cluster 0 --n_cpus 3 -q --dry-run --overwrite --skip_bids_validation"
    )
    assert analysis == settings.AnalysisSettings(
        settings.Selection(
            *(Path("in"), Path("prep"), ("01", "02", "03"), ("a",), ("t",), ("2",), Path("my_filter.json"), True),
            *("T1w", "2", (Path("l"), Path("r"))),
        ),
        settings.Factor(
            (settings.Level("a_1", ("a_1",)), settings.Level("b,c", ("b,c",)), settings.Level("new", ("d", "e"))),
            "kind_of",
            (
                settings.Grouping("g", (("x", ("a_1",)), ("y", ("b", "new")))),
                settings.Grouping("h", (("x", ("a_1",)), ("y", ("new",)))),
            ),
        ),
        settings.FirstLevel(("trans_*",), "spm", 0.01, 0, 0.5, bias_correction=False),
        ("motor", "m=x.nii:1,2"),
        settings.ModelSettings("paper", -0.1, 0, "hamming-ball", 2, 3, 50, 0, 5, 0.1, 7),
        settings.Comparison(("smoothed", "ptfce"), 6),
    )
    assert execution == settings.Execution(Path("/out"), 3, 0, dry_run=True, overwrite=True, progress=False)


def test_confounds_alone_selects_none():
    assert parse("--confounds")[0].first_level.confounds == ()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fdr 5", "between 0 and 1"),
        ("--phi nan", "a number"),
        ("--nprocs 0", "1 or more"),
        ("--high-pass 128", "Hz"),
        ("--iter 5", "unrecognized"),
        ("--levels a=b,", "empty trial type"),
        ("--grouping left=a right=b", "needs a name"),
        ("--grouping hand left=a", "two groups"),
        ("--grouping hand left=a left=b", "twice"),
        ("--trials correct", "COLUMN=VALUE"),
        ("--trials correct!=0", "values to keep"),
        ("--trials phase=a phase=b", "phase=A,B"),
        ("--factors hand --condition-column finger", "--factors finger hand"),
        ("--factors hand side --grouping side l=a r=b", "either columns or groupings"),
        ("--participant-label ../01", "letters and digits"),
        ("--compare-fwhm 4", "--compare smoothed"),
        ("--dry-run --reports-only", "only one"),
        ("--iterations 10 --burn-in 20", "burn-in"),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(tmp_path, capsys, flags, message):
    with pytest.raises(SystemExit, match=r"^2$"):
        sys.exit(main([str(tmp_path), str(tmp_path / "out"), "participant", *flags.split()]))
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(("flag", "text"), [("--help", "--levels"), ("--version", bids_lhmrpf.__version__)])
def test_help_and_version_answer_before_numpy_is_imported(flag, text):
    code = f"import sys; sys.modules['numpy'] = None; from bids_lhmrpf.cli.app import main; main(['{flag}'])"
    assert text in python(code).stdout


@pytest.mark.parametrize(("fault", "code"), [(DataError("bad"), 65), (KeyboardInterrupt(), 130), (MemoryError(), 1)])
def test_faults_become_one_line_and_an_exit_code(capsys, fault, code):
    def command():
        raise fault

    assert run_command(command) == code
    assert capsys.readouterr().err.count("\n") == 1


def test_blas_is_held_to_one_thread_and_matplotlib_needs_no_home():
    code = """
def command():
    import matplotlib, scipy.linalg, threadpoolctl
    print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()} | {1}, matplotlib.get_cachedir())
run_command(command, nprocs=2)"""
    done = python(code, HOME=os.devnull, OPENBLAS_NUM_THREADS="8")
    threads, folder = done.stdout.split(maxsplit=1)
    assert (threads, done.stderr) == ("{1}", "")
    assert not Path(folder.strip()).exists()
