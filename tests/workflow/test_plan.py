import re

import numpy as np
import pytest

from bids_lhmrpf.errors import DataError, UsageError, UserError
from bids_lhmrpf.settings import Grouping
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from bids_lhmrpf.workflow.dry_run import describe
from tests.support.bids_tree import SHAPE, assert_effects, make_confounds, make_events, write


@pytest.fixture
def no_reading(monkeypatch):
    monkeypatch.setattr(VolumeSpace, "read_series", lambda *_: pytest.fail("the BOLD was read"))


def test_every_problem_is_reported_at_once_before_any_bold_is_read(tree, no_reading):
    runs = [tree.add_run(f"sub-01_task-tap_run-{n}", shape=(2, 2, 2) if n == 6 else SHAPE) for n in range(8)]
    write(runs[1].events, "onset\tduration\ttrial_type\n1\tlong\ta\n")
    write(runs[1].confounds, make_confounds("short", 70))
    runs[2].events.unlink()
    runs[2].sidecar.unlink()
    runs[3].bold.write_bytes(runs[3].bold.read_bytes()[:2000])
    write(runs[3].confounds, make_confounds("no motion", 80).drop(columns="rot_z"))
    runs[4].bold.write_bytes(b"")
    write(runs[5].events, "onset\tduration\ttrial_type\n10\t3\ta\n10\t3\tb\n")
    write(runs[7].mask, "")
    write(tree.add_run("sub-01_task-see").events, "onset\tduration\tkind\n1\t1\ta\n")
    with pytest.raises(UserError) as raised:
        tree.plans(regions=["brain", "other=absent.nii.gz"])
    for expected in [
        r"run-1_events.tsv, line 2: duration 'long'",
        r"run-1_desc-confounds.* 70 rows",
        r"There is no sub-01_task-tap_run-2_events",
        r"No sidecar gives a RepetitionTime for .*run-2",
        r"run-3_space\S*bold.nii.gz",
        r"run-3_desc-confounds.* matches rot_z",
        r"run-4_space\S*bold.nii.gz",
        r"run-5.*level 'a' cannot be estimated",
        r"different grids:\n.*run-0.*\n.*run-6",
        r"run-7\S*mask.nii.gz",
        r"absent.nii.gz",
        r"task-see_events.tsv has no column",
    ]:
        assert re.search(expected, str(raised.value)), expected
    assert str(raised.value).count("problems:") == 1


def test_settings_are_refused_before_any_file_is_looked_for(tree):
    with pytest.raises(UsageError, match="--levels names 17"):
        tree.plan(levels=map(str, range(17)))
    with pytest.raises(UsageError, match=r"--hrf 'fir' is not a response model. Choose from: 'glover'"):
        tree.plan(hrf="fir")


def test_derivatives_of_the_response_are_controls(tree):
    tree.add_run()
    assert tree.plan(hrf="glover+derivative").runs[0].design.columns[:4] == ("a", "b", "a_derivative", "b_derivative")
    assert_effects(tree.effects(hrf="glover + derivative"))


def test_the_limit_on_columns(tree):
    write(tree.add_run().events, make_events("many", ["a", "b", *map(str, range(2000))], trials=1, spacing=0.05))
    with pytest.raises(DataError, match="2012 columns, over the limit of 2000"):
        tree.plan(levels="ab")


def test_masks_are_intersected_and_a_missing_one_is_reported(tree, tmp_path):
    first, second = (tree.add_run(f"sub-01_task-tap_run-{n}") for n in (1, 2))
    for run, hole in [(first, 0), (second, 17)]:
        write(run.mask, (np.arange(18) != hole).reshape(SHAPE).astype(np.uint8))
    assert tree.plan().regions[0].sites.tolist() == list(range(1, 17))
    second.mask.unlink()
    assert tree.plan().warnings == ("No brain mask was found for sub-01_task-tap_run-2.",)
    own = first.mask.rename(tmp_path / "own.nii.gz")
    assert "--roi NAME=FILE" in tree.plan().warnings[-1]
    assert own in tree.plan(regions=[f"own={own}"]).sources


def test_the_dry_run_shows_runs_trials_columns_collinearity_and_regions(tree, no_reading):
    tree.add_run(effects={"left thumb": 1, "b": 3, "cue\x1b": 1}, volumes=110, start=0.974)
    tree.add_run("sub-01_task-tap_run-2", effects={"b": 3})
    hand = Grouping("hand", (("left", ("left thumb",)), ("right", ("b",))))
    plan = tree.plan(levels=["left thumb", "b"], groupings=(hand,), confounds=("rot_x",), dummy_scans=2)
    lines = [" ".join(line.split()) for line in describe(plan, tree.analysis()).splitlines()]
    for expected in [
        "sub-01_task-tap_space-MNI152NLin2009cAsym",
        "left thumb leftThumb left thumb",
        "grouping hand: left = left thumb; right = b",
        "run-1 110 2 0.974 2 0 8 100",
        "sub-01_task-tap_run-2_events.tsv",
        "run-1 4 4",
        "run-2 0 4",
        f"run-2 - {plan.runs[1].collinearity['b']:.2f}",
        "control: cue?",
        "confound: rot_x",
        "brain 18 144 mm^3 100.0%",
        "Warning: run-2: The run has no response to left thumb, and says nothing about it.",
    ]:
        assert expected in lines


def test_doubts_about_regions_and_masks_are_among_the_plans_warnings(tree, tmp_path):
    run = tree.add_run()
    write(run.mask, np.ones((4, 4, 4), np.uint8))
    atlas = write(tmp_path / "atlas.nii.gz", np.arange(18, dtype=np.int16).reshape(SHAPE))
    resampled, many_valued = tree.plan(regions=[f"all={atlas}"]).warnings
    assert resampled.startswith(f"{run.mask.name} is not on its run's grid")
    assert many_valued.startswith("atlas.nii.gz holds values from 0 to 17")
