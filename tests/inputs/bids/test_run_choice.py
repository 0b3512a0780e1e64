"""--exclude, --pool-tasks, --events-dir and --confounds-dir; and runs that would be lost or counted twice."""

import nibabel as nb
import numpy as np
import pandas as pd
import pytest

from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from bids_lhmrpf.inputs.bids.discovery import select_participants
from bids_lhmrpf.settings import TrialCondition
from tests.support.bids_tree import MNI, SHAPE, assert_effects, make_events, write

RUN = "sub-01_task-tap_run-1"


def names(plan):
    return [run.name for run in plan.runs]


@pytest.fixture
def two_by_two(tree):
    for name in ("sub-01_task-tap_run-1", "sub-01_task-tap_run-2", "sub-02_task-tap_run-1", "sub-02_task-tap_run-2"):
        tree.add_run(name)
    return tree


@pytest.mark.parametrize(
    "word", ["sub-02_task-tap_run-1", "run-01_sub-02", f"func/sub-02_task-tap_run-1_{MNI}_desc-preproc_bold.nii.gz"]
)
def test_a_run_is_excluded_by_its_entities(two_by_two, word):
    first, second = (two_by_two.plan(participant=label, exclude=(word,)) for label in ("01", "02"))
    assert (names(first), names(second)) == (["run-1", "run-2"], ["run-2"])
    assert (second.excluded, second.warnings) == (("sub-02_task-tap_run-1",), ())


def test_exclusions_are_held_against_the_whole_study(two_by_two):
    def select(*exclude, **options):
        return select_participants(two_by_two.analysis(exclude=exclude, **options).selection)

    assert select("sub-02_run-1", participants=("01",)) == ["01"]
    assert select("sub-02") == select("sub-02_run-1", "sub-02_run-2") == ["01"]
    with pytest.raises(
        MissingInputError, match=r"run-3 matches no run. The runs of sub-02 are: sub-02_task-tap_run-1, "
    ):
        select("sub-02_run-3", participants=("01",))
    with pytest.raises(MissingInputError, match="The participants are: 01, 02"):
        select("sub-2")
    with pytest.raises(MissingInputError, match="leaves no run"):
        select("task-tap")
    for word in ("sub-02_run1", "02", "sub-01_echo-2", "sub-01,sub-02", "run-1_run-2", ""):
        with pytest.raises(UsageError, match="does not name runs"):
            select(word)


def test_pooled_tasks_can_be_the_levels(tree):
    for task, height in (("left", 1), ("right", 3)):
        tree.add_run(f"sub-01_task-{task}", effects={"move": height, "cue": 5})
    tree.add_run("sub-01_task-rest").events.unlink()
    options = {"pool_tasks": True, "condition_column": "task", "trials": (TrialCondition("trial_type", ("move",)),)}
    plan = tree.plan(**options)
    assert (plan.entities["task"], plan.tasks, names(plan)) == (
        "pooled",
        ("left", "right"),
        ["task-left", "task-right"],
    )
    assert not any(run.warnings for run in plan.runs)
    assert_effects(tree.effects(**options), [[1, np.nan], [np.nan, 3]])
    assert_effects(tree.effects(pool_tasks=True), [[5, 1], [5, 3]])
    assert tree.plan(pool_tasks=True, factors=("task", "trial_type")).groupings["task"] == {
        "left": (0, 1),
        "right": (2, 3),
    }


def test_the_session_can_be_a_factor(tree):
    for session in ("pre", "post"):
        tree.add_run(f"sub-01_ses-{session}_task-tap")
    assert tree.plan(factors=("trial_type", "session")).levels == ("a_post", "a_pre", "b_post", "b_pre")
    with pytest.raises(UsageError, match="Leave out --per-session"):
        tree.plans(factors=("trial_type", "session"), per_session=True)


@pytest.mark.parametrize(
    "place",
    ["sub-01/func/sub-01_task-tap_run-01_events.tsv", f"{RUN}_desc-fixed_events.tsv", f"tap/sub-01/{RUN}_events.csv"],
)
def test_events_from_another_tree_come_first(tree, tmp_path, place):
    first, _ = (tree.add_run(f"sub-01_task-tap_run-{number}") for number in (1, 2))
    other = write(tmp_path / "events" / place, first.events.read_text())
    write(first.events, make_events("wrong"))
    assert_effects(tree.effects(events_dir=tmp_path / "events"))
    plan = tree.plan(events_dir=tmp_path / "events")
    assert other in plan.sources
    assert first.events not in plan.sources
    assert plan.warnings == ("--events-dir has no events for sub-01_task-tap_run-2, so those of the dataset are used.",)


def test_with_a_folder_of_events_the_raw_dataset_is_not_needed(tree, tmp_path):
    events = tree.add_run().events
    write(tmp_path / "events/task-tap_events.tsv", events.read_text())
    alone = tree.derivatives.rename(tmp_path / "fmriprep")
    assert_effects(tree.effects(bids_dir=alone, events_dir=tmp_path / "events"))


def test_a_folder_of_events_that_match_no_run_is_an_error(tree, tmp_path):
    write(tmp_path / "events/sub-1_task-tap_run-1_events.tsv", tree.add_run().events.read_text())
    with pytest.raises(MissingInputError, match=r"no events for any run.* are: sub-1_task-tap_run-1_events\.tsv"):
        tree.plan(events_dir=tmp_path / "events")
    with pytest.raises(MissingInputError, match=r"--events-dir \S+ is not a folder"):
        tree.plan(events_dir=tmp_path / "typo")


def test_further_confounds_are_joined_by_entities(tree, tmp_path):
    for number in (1, 2):
        run, pulse = tree.add_run(f"sub-01_task-tap_run-{number}"), np.random.default_rng(number).normal(size=80)
        write(run.bold, nb.load(run.bold).get_fdata(dtype=np.float32) + np.float32(30 * (pulse - pulse.mean())))
        name = f"sub-01_task-tap_run-0{number}_recording-cardiac_timeseries.tsv"
        table = write(tmp_path / "physio/sub-01/func" / name, pd.DataFrame({"pulse": pulse}))
    options = {"confounds_dirs": (tmp_path / "physio",)}
    assert_effects(tree.effects(**options))
    assert_effects(tree.effects(confounds=("pul*",), **options))
    assert "selects no column of" in tree.plan(confounds=("rot_*",), **options).runs[0].warnings[0]
    with pytest.raises(DataError, match=r"matches breath\. Choose --confounds from: pulse, "):
        tree.plan(confounds=("breath",), **options)
    for content, message in [({"trans_x": pulse}, "different columns called trans_x"), ({"x": pulse[1:]}, "79 rows")]:
        write(table, pd.DataFrame(content))
        with pytest.raises(DataError, match=message):
            tree.plan(**options)
    table.unlink()
    with pytest.raises(MissingInputError, match="has no table for sub-01_task-tap_run-2"):
        tree.plan(**options)


@pytest.mark.parametrize(
    "trace",
    [
        "sub-01/func/sub-01_task-tap_run-02_bold.nii.gz",
        "sub-01/func/sub-01_task-tap_run-2_echo-1_bold.json",
        "sub-01/func/sub-01_task-tap_bold.nii",
        "sub-01/ses-2/func/sub-01_ses-2_task-tap_run-1_bold.nii.gz",
        "sub-01/func/sub-01_task-see_events.tsv",
        "derivatives/fmriprep/sub-01/func/sub-01_task-tap_run-2_desc-hmc_boldref.nii.gz",
        f"derivatives/fmriprep/sub-01/sub-01_task-tap_run-2_{MNI}_desc-preproc_bold.nii.gz",
    ],
)
def test_a_run_with_no_preprocessed_bold_is_named(tree, tmp_path, trace):
    tree.add_run().events.rename(tree.root / "task-tap_events.tsv")
    for name in (f"{RUN}_bold.nii.gz", f"{RUN}_sbref.nii.gz", "sub-01_task-tap_bold.json", "sub-01_task-rest_bold.nii"):
        write(tree.root / "sub-01/func" / name, "{}")
    assert tree.plan().warnings == ()
    path = write(tree.root / trace, "{}")
    query = write(tmp_path / "filter.json", {"bold": {"space": "*"}})
    for options in ({}, {"per_session": True}, {"filter_file": query}):
        assert [path.name in warning for warning in tree.plan(**options).warnings] == [True]
    assert tree.plan(filter_file=write(query, {"run": 1, "session": None})).warnings == ()


@pytest.mark.parametrize("versions", [("reg-36p", "reg-aCompCor"), ("filt-notch_reg-a", "reg-a"), ("x-1", "x-2")])
def test_versions_of_one_acquisition_are_refused_and_either_can_be_chosen(tree, tmp_path, versions):
    run = tree.add_run()
    for path in (run.bold, run.sidecar):
        for version in versions:
            path.with_name(path.name.replace("_desc", f"_{version}_desc")).write_bytes(path.read_bytes())
        path.unlink()
    run.mask.rename(str(run.mask).replace("desc-brain", "desc-bold"))
    with pytest.raises(UsageError, match="versions of one run") as raised:
        tree.plan()
    query = write(tmp_path / "filter.json", str(raised.value).partition("such as ")[2].rstrip("."))
    for options in ({"filter_file": query}, {"exclude": (versions[0],)}):
        assert tree.plan(**options).warnings == ()
        assert_effects(tree.effects(**options))


@pytest.mark.parametrize(("bad", "share"), [({3}, "39%"), ({1, 2}, "39%"), ({1, 2, 3}, "39%"), (set(), None)])
def test_the_runs_whose_masks_lack_much_are_named(tree, bad, share):
    for number in (1, 2, 3, 4):
        mask = np.arange(18).reshape(SHAPE) >= 7 * (number in bad)
        write(tree.add_run(f"sub-01_task-tap_run-{number}").mask, mask.astype(np.uint8))
    text = "".join(tree.plan().warnings)
    assert {number for number in (1, 2, 3, 4) if f"run-{number}_{MNI}_desc-brain_mask.nii.gz ({share})" in text} == bad
    assert bool(text) == bool(bad)


def test_the_mask_that_empties_a_region_is_named(tree, tmp_path):
    inside = (np.arange(18) < 2).reshape(SHAPE)
    tree.add_run()
    write(tree.add_run("sub-01_task-tap_run-2").mask, (~inside).astype(np.uint8))
    with pytest.raises(DataError, match=r"is empty.*run-2\S* \(100%\)"):
        tree.plan(regions=[f"small={write(tmp_path / 'small.nii.gz', inside.astype(np.uint8))}"])


def test_a_session_or_a_pooled_task_with_no_events_is_named(tree):
    tree.add_run("sub-01_ses-1_task-tap")
    for name in ("sub-01_ses-2_task-tap", "sub-01_ses-1_task-film", "sub-01_ses-1_task-rest"):
        tree.add_run(name).events.unlink()
    assert tree.plan(per_session=True).warnings == ("sub-01_ses-2_task-tap has no events, and is skipped.",)
    assert tree.plan(pool_tasks=True, sessions=("1",)).warnings == ("sub-01_task-film has no events, and is skipped.",)
