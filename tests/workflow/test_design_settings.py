"""The flags for real designs in the provenance, the methods text and the group's check."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.support.patch_study import VOLUME, read_map, run_app, stamps, write_table

SHORT = ("--preset", "paper", "--iterations", "60", "--burn-in", "20", "--thin", "1")
STUDY = replace(VOLUME, levels=("left_a", "left_b", "right_a"), participants=3, tasks=("one", "two"), side=3)


def settings(out, label):
    [path] = out.glob(f"sub-{label}/func/*_provenance.json")
    return json.loads(path.read_text())["Settings"]


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    root = tmp_path_factory.mktemp("designs")
    bids = STUDY.write(root)
    for path in bids.glob("sub-*/func/*_events.tsv"):
        events, rng = pd.read_csv(path, sep="\t"), np.random.default_rng(0)
        events[["hand", "key"]] = events.pop("trial_type").str.split("_", expand=True)
        write_table(root / "events" / path.name, events.assign(ok=[1] * 8 + [0], rt=rng.uniform(size=9)))
        pulse = pd.DataFrame({"pulse": rng.normal(size=83)})
        write_table(root / "physio" / path.name.replace("events", "timeseries"), pulse)
    flags = [
        *("--pool-tasks", "--task-label", "one", "two", "--factors", "hand", "key"),
        *("--trials", "ok=1", "--modulators", "rt", "--onset-shift", "0.5"),
        *("--exclude", "sub-02_task-one_run-2", "--events-dir", root / "events", "--confounds-dir", root / "physio"),
        *SHORT,
    ]
    assert run_app(bids, root / "out", *flags) == 0
    return bids, root / "out", flags


@pytest.fixture
def out(analysed, tmp_path):
    return shutil.copytree(analysed[1], tmp_path / "out")


def test_each_flag_is_stored_and_described(analysed):
    _, out, _ = analysed
    expected = {
        "factors": {
            "hand": {"left_a": "left", "left_b": "left", "right_a": "right"},
            "key": {"left_a": "a", "left_b": "b", "right_a": "a"},
        },
        "trials": {"ok": ["1"]},
        "modulators": ["rt"],
        "onset_shift": 0.5,
        "tasks": ["one", "two"],
        "events_dir": True,
        "confounds_dir": True,
    }
    assert settings(out, "01").items() >= expected.items()
    assert settings(out, "02") == settings(out, "01") | {"excluded": ["sub-02_task-one_run-2"]}
    links = json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]
    assert (links["events"], links["confounds"]) == tuple((out.parent / name).as_uri() for name in ("events", "physio"))
    provenance = next(out.glob("sub-01/func/*task-pooled*provenance.json")).read_text()
    assert "bids:events:sub-01_task-one_run-1_events.tsv" in provenance
    methods = " ".join((out / "logs/CITATION.md").read_text().split())
    for words in [
        "the tasks one and two, pooled",
        "The factor hand divided",
        "in which ok was 1",
        "modulator for rt",
        "0.5 s later",
        "a separate set of files",
        "further confound tables",
    ]:
        assert words in methods


def test_the_same_flags_resume_and_others_conflict(analysed, out, capsys):
    bids, _, flags = analysed
    before = stamps(out, "*.npz")
    assert run_app(bids, out, *flags, "--participant-label", "02") == 0
    assert run_app(bids, out, *flags, "--participant-label", "02", "--onset-shift", "1") == 73
    assert "onset shift: 0.5, against 1.0" in capsys.readouterr().err
    assert stamps(out, "*.npz") == before


def test_the_group_takes_the_participants_flags(analysed, out, capsys):
    bids, _, flags = analysed
    assert run_app(bids, out, *flags, "--dry-run", level="group") == 0
    assert "a group of 3" in (printed := capsys.readouterr()).out
    assert not printed.err
    assert run_app(bids, out, "--exclude", "sub-03", "sub-02_run-7", "--levels", "left*", "right_a", level="group") == 0
    assert "sub-02_run-7 matches no run" in capsys.readouterr().err
    assert read_map(out / "group", "stat-coverage_statmap").max() == 2


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--trials ok=0", "trials: "),
        ("--modulators rt size", "modulators: "),
        ("--onset-shift 2", "onset shift: 0.5, against 2.0"),
        ("--factors hand", "factors: "),
        ("--exclude sub-01_run-2", "they hold sub-01_task-one_run-2, sub-01_task-two_run-2"),
    ],
)
def test_the_group_refuses_flags_that_the_participants_did_not_have(analysed, out, capsys, flags, named):
    assert run_app(analysed[0], out, *flags.split(), level="group") == 65
    assert named in capsys.readouterr().err


def test_the_group_refuses_participants_who_had_other_flags(analysed, out, capsys):
    bids, _, flags = analysed
    assert run_app(bids, out, *flags, "--participant-label", "03", "--onset-shift", "0", "--overwrite") == 0
    assert run_app(bids, out, level="group") == 65
    assert "sub-01 against sub-03: onset shift: 0.5, against the default" in capsys.readouterr().err


def test_defaults_are_not_stored_and_wildcards_stay_as_typed(tmp_path):
    study = replace(VOLUME, side=2, runs=1)
    bids = replace(study, levels=("a1", "a2", "b")).write(tmp_path)
    replace(study, levels=("a3", "b")).write_participant(bids, 2)
    assert run_app(bids, tmp_path / "out", *SHORT, "--levels", "a=a*", "b", "--onset-shift", "0") == 0
    stored = settings(tmp_path / "out", "01")
    assert stored == settings(tmp_path / "out", "02")
    assert stored["trial_types"] == {"a": ["a*"], "b": ["b"]}
    assert not {"factors", "trials", "modulators", "onset_shift", "tasks", "excluded", "events_dir"} & set(stored)


def test_the_group_goes_on_without_one_whose_default_levels_differ(tmp_path, capsys):
    study, out = replace(VOLUME, side=2, runs=1, participants=3), tmp_path / "out"
    bids = study.write(tmp_path)
    replace(study, levels=("a", "b")).write_participant(bids, 1)
    assert run_app(bids, out, *SHORT) == 0
    assert "give --levels a b." in capsys.readouterr().err.partition("fitting")[0]
    for flags in ((), ("--reports-only",)):
        assert run_app(bids, out, *flags, level="group", report=True) == 0
        assert "not those of most participants: sub-01" in (out / "group.html").read_text()
    assert read_map(out / "group", "stat-coverage_statmap").max() == 2
    assert run_app(bids, out, *SHORT, "--levels", "a", "b", "--overwrite") == 0
    assert run_app(bids, out, level="group") == 0
    assert read_map(out / "group", "stat-coverage_statmap").max() == 3
