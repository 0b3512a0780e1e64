"""The advice that comes before any fitting. A flag that it suggests must work, and then end the warning."""

import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bids_lhmrpf.cli.app import main
from bids_lhmrpf.workflow.cost import forecast
from tests.support.bids_tree import make_events, write


@pytest.fixture
def dry_run(tree, tmp_path, capsys):
    def call(*flags, code=0):
        assert main([str(tree.root), str(tmp_path / "out"), "participant", "--dry-run", *flags]) == code
        assert not (tmp_path / "out").exists()
        return "".join(capsys.readouterr())

    return call


def warnings(text):
    return [line for line in text.splitlines() if "Warning" in line]


def suggested(warning):
    return shlex.split(warning.rpartition("give ")[2].rstrip("."))


def with_events(tree, events, name="sub-01_task-tap_run-1"):
    write(tree.add_run(name, volumes=int(events.onset.max() / 2) + 10).events, events)


def test_the_other_columns_are_shown_with_their_values(tree, dry_run):
    events = make_events("shown", trials=6)
    with_events(tree, events.assign(side=["l", "r", None] * 4, size=np.arange(12) / 2, file=list("abcdefghijkl")))
    text = dry_run("--onset-shift", "-1.5", "--modulators", "size")
    for line in ["side: l (4), r (4), n/a (4)", "size: 12 numbers from 0 to 5.5", "file: 12 values, such as a, b, c"]:
        assert f"\n  {line}\n" in text
    assert "modulators: size\n  onsets shifted by -1.5 s" in text
    assert not warnings(text)


@pytest.mark.parametrize(
    ("column", "values", "flags"),
    [
        ("correct", [1, 1, 0], "--trials correct=1"),
        ("Probe.ACC", [1.0, 0, None], "--trials Probe.ACC=1"),
        ("isError", [False, False, True], "--trials isError=False"),
        ("the outcome", ["Correct", "Incorrect", "Correct"], "--trials 'the outcome=Correct'"),
        ("correct", [1, 1, 1], None),
        ("correct_key", [1, 2, 1], None),
        ("accent", [1, 0, 1], None),
    ],
)
def test_a_column_that_looks_like_accuracy(tree, dry_run, column, values, flags):
    with_events(tree, make_events("errors", trials=9).sort_values("trial_type").assign(**{column: values * 6}))
    found = warnings(dry_run())
    assert list(map(suggested, found)) == ([shlex.split(flags)] if flags else [])
    assert not flags or not warnings(dry_run(*shlex.split(flags)))


@pytest.mark.parametrize(("column", "gap"), [("response_time", 0.5), ("RT", 0.5), ("key.rt", 0.5), ("RT", 0)])
def test_response_times_that_differ_by_level(tree, dry_run, column, gap):
    events = make_events("times", trials=15, spacing=8)
    times = np.random.default_rng(0).uniform(0.5, 1, 30) + gap * (events.trial_type == "b")
    with_events(tree, events.assign(**{column: times}))
    assert list(map(suggested, warnings(dry_run()))) == [["--modulators", column]] * bool(gap)
    assert not warnings(dry_run("--modulators", column))
    with_events(tree, events.assign(duration=times, **{column: times}))
    assert not warnings(dry_run())


def test_phases_that_are_fitted_as_one(tree, dry_run):
    cues = make_events("phases", trials=6).rename(columns={"trial_type": "finger"}).assign(trial_type="cue")
    with_events(tree, pd.concat([cues, cues.assign(onset=cues.onset + 5, trial_type="press")]))
    [warning] = warnings(dry_run("--condition-column", "finger"))
    assert "differ in trial_type (cue, press)" in warning
    assert not warnings(dry_run("--condition-column", "finger", "--trials", "trial_type=press"))


def test_rare_and_differing_default_levels(tree, dry_run):
    for label, misses in (("01", 2), ("02", 0), ("03", 8)):
        events = make_events(label, ("go on", "stop", "miss"), trials=8, spacing=8)
        kept = (events.trial_type != "miss") | (events.groupby("trial_type").cumcount() < misses)
        with_events(tree, events[kept], f"sub-{label}_task-tap")
    rare, differing = warnings(dry_run())
    assert "miss has 2 trials" in rare
    assert "sub-02: no miss" in differing
    assert suggested(rare) == suggested(differing) == ["--levels", "go on", "stop"]
    assert not warnings(dry_run(*suggested(rare)))


def test_differing_grids_spaces_and_tasks_and_copied_participants(tree, dry_run):
    first = tree.add_run("sub-01_task-tap")
    tree.add_run("sub-02_task-tap", shape=(2, 2, 2))
    third = tree.add_run("sub-03_task-tap")
    [warning] = warnings(dry_run())
    assert not warnings(dry_run(*suggested(warning)))
    assert suggested(warning) == ["--exclude", "sub-02"]
    tree.add_run("sub-04_task-tap", space="space-T1w")
    tree.add_run("sub-01_task-see")
    third.bold.write_bytes(first.bold.read_bytes())
    found = "\n".join(warnings(dry_run("--pool-tasks", "--exclude", "sub-02")))
    for expected in ["sub-01: see, tap; sub-03, sub-04: tap", "sub-04: space-T1w", f"{third.bold.name} is sub-01"]:
        assert expected in found


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"trial_type": [f"{kind}{n}" for kind in ("face", "house") for n in range(10)]}, "face=face* house=house*"),
        ({"trial_type": [f"{kind}{n}" for kind in ("face", "faceOld") for n in range(10)]}, "faceOld=faceOld[0-9]*"),
        ({"trial_type": [f"{word}_{kind}" for kind in ("old", "new") for word in "abcdefghij"]}, "old=*_old"),
        ({"trial_type": list("abcdefghijklmnopqrst"), "kind": ["x", "y"] * 10}, "--condition-column kind"),
        ({"trial_type": list("abcdefghijklmnopqqrr")}, "--levels a b q r"),
        ({"correct": [0, 1] * 10, "trialType": [2] * 10 + [3] * 10}, "--condition-column trialType"),
        ({"stim_file": [f"{kind}/{n}.png" for kind in ("cat", "dog") for n in range(10)]}, "stim_file --levels cat="),
        ({"trial_type": "gamble", "choice": [-1, 0, 1, 1] * 5}, "choice --levels minus1=-1 0 1"),
    ],
)
def test_where_the_conditions_are_unclear_a_command_that_works_is_suggested(tree, dry_run, columns, flags):
    for label in ("01", "02"):
        times = make_events(label, trials=10, spacing=8).drop(columns="trial_type")
        with_events(tree, times.assign(**columns), f"sub-{label}_task-tap")
    text = dry_run(code=65)
    assert "Columns of the events" in text
    [command] = map(shlex.split, re.findall(r"^  (bids-lhmrpf .*)", text, re.MULTILINE))
    assert flags in " ".join(command)
    assert main(command[1:]) == 0


def test_tasks_with_one_type_each_can_be_pooled(tree, dry_run):
    for task in ("left", "right"):
        tree.add_run(f"sub-01_task-{task}", effects={"move": 1})
    assert dry_run(code=65).rstrip().endswith("--dry-run --pool-tasks --condition-column task")


def test_the_forecast_grows_with_the_work(tree, dry_run):
    tree.add_run(effects=dict.fromkeys("abcd", 1), shape=(20, 20, 20), volumes=140)
    assert re.search(r"In all, with --nprocs 1: about [\d.]+ s and 0\.\d GB", dry_run("--nprocs", "1"))
    two, four, shared = (
        forecast(tree.plan(levels=levels), tree.analysis(), threads)
        for levels, threads in [("ab", 1), ("", 1), ("", 4)]
    )
    assert max(two.seconds, shared.seconds) < four.seconds
    assert two.memory < four.memory


def test_a_dry_run_loads_no_library_that_it_does_not_need(tree, tmp_path):
    tree.add_run()
    heavy = {"bids", "matplotlib", "nilearn", "pandas", "scipy.optimize", "scipy.stats", "sklearn", "templateflow"}
    code = (
        f"import sys; from bids_lhmrpf.cli.app import main; main(); sys.exit(sorted({heavy} & set(sys.modules)) or 0)"
    )
    words = [tree.root, tmp_path / "out", "participant", "--dry-run"]
    done = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
