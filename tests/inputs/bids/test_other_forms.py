"""Output of other pipelines and settings: it is read, or the error names the cause and a flag that works."""

import nibabel as nb
import numpy as np
import pytest

from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from tests.support.bids_tree import SHAPE, Tree, assert_effects, make_events, write

RUN = "sub-01_task-tap_run-1"


@pytest.mark.parametrize("asked", ["boldref", "func"])
def test_nibabies_name_for_the_native_space(tree, asked):
    for number in (1, 2):
        run = tree.add_run(f"sub-01_task-tap_run-{number}", space="space-boldref")
        tree.add_run(f"sub-01_task-tap_run-{number}", space="space-T2w", effects={"a": 1, "b": 3})
    run.mask.rename(str(run.mask).replace("_space-boldref", ""))
    assert tree.plan().entities["space"] == "T2w"
    plan = tree.plan(space=asked)
    assert plan.entities["space"] == "boldref"
    assert plan.warnings == ("Each run is in its own native space, and they may not be aligned. Prefer --space T2w.",)


@pytest.mark.parametrize(
    ("space", "asked", "anatomy", "labels"),
    [
        ("space-T2w", "anat", "desc-preproc_T2w", "space-T2w"),
        ("space-anat", "T2w", "desc-preproc_T2w", "space-T2w"),
        ("space-MNIInfant_cohort-1", None, "space-MNIInfant+1_desc-preproc_T2w", "space-MNIInfant+1"),
    ],
)
def test_nibabies_t2w_anatomy(tree, space, asked, anatomy, labels):
    tree.add_run(space=space)
    image = np.arange(18, dtype=np.int16).reshape(SHAPE)
    expected = write(tree.derivatives / f"sub-01/anat/sub-01_{anatomy}.nii.gz", image)
    write(tree.derivatives / f"sub-01/anat/sub-01_{labels}_desc-aparcaseg_dseg.nii.gz", image)
    plan = tree.plan(space=asked, regions=["m1=aparcaseg:4,7"])
    assert (plan.anatomy, plan.regions[0].sites.tolist()) == (expected, [4, 7])


def test_deepprep_has_a_bold_folder_and_no_masks(tmp_path):
    tree = Tree(tmp_path, "derivatives/deepprep/BOLD")
    run = tree.add_run(space="space-MNI152NLin6Asym_res-02")
    run.mask.unlink()
    write(tmp_path / "derivatives/deepprep/Recon/sub-01/mri/T1.mgz", "")
    data = nb.load(run.bold).get_fdata(dtype=np.float32)
    data[0] = np.random.default_rng(0).rayleigh(30, data[0].shape)  # air
    write(run.bold, data)
    for given in ({}, {"derivatives": tmp_path / "derivatives/deepprep"}):
        assert tree.plan(**given).regions[0].sites.tolist() == list(range(6, 18))
    assert_effects(tree.effects())


@pytest.mark.parametrize("query", [{"echo": [1, 2, 3]}, {"echo": "2", "part": "mag"}, {"run": 1.0}, {"run": ["1.0"]}])
def test_a_filter_that_was_written_for_the_raw_data(tree, tmp_path, query):
    tree.add_run()
    assert_effects(tree.effects(filter_file=write(tmp_path / "filter.json", {"bold": query})))


def test_echoes_that_were_never_combined(tree, tmp_path):
    for echo in (1, 2):
        tree.add_run(f"{RUN}_echo-{echo}", raw_name=RUN, space="", events=make_events(RUN))
    with pytest.raises(UsageError, match=r"--level resampling.*--level full") as raised:
        tree.plan()
    query = write(tmp_path / "filter.json", str(raised.value).partition("such as ")[2].rstrip("."))
    assert "echo-2" in tree.plan(filter_file=query).runs[0].files.bold[0].name


def test_files_outside_func(tree):
    run = tree.add_run()
    write(tree.root / "sub-01/beh" / run.events.name, run.events.read_text())
    run.events.unlink()
    with pytest.raises(MissingInputError, match=f"outside func/, at .*beh.*--events-dir {tree.root}"):
        tree.plan()
    assert_effects(tree.effects(events_dir=tree.root))
    run.bold.parent.rename(run.bold.parent.with_name("bold"))
    with pytest.raises(MissingInputError, match=r"lies in \S*sub-01/bold, outside func/"):
        tree.plan()


def test_events_with_only_a_header(tree):
    write(tree.add_run().events, "onset\tduration\ttrial_type\n")
    with pytest.raises(DataError, match=rf"a header and no rows: \S*{RUN}_events.tsv.*--events-dir"):
        tree.plan()
    tree.add_run("sub-01_task-tap_run-2")
    assert tree.plan().warnings == (f"{RUN} has events with a header and no rows, so it is left out.",)
    write(tree.add_run("sub-01_task-idle").events, "onset\tduration\n")
    assert "sub-01_task-idle has events with a header and no rows, and is skipped." in tree.plan().warnings


def test_an_anatomy_for_each_session(tree):
    for session in (1, 2):
        tree.add_run(f"sub-01_ses-{session}_task-tap", space="space-T1w")
        write(tree.derivatives / f"sub-01/ses-{session}/anat/sub-01_ses-{session}_desc-preproc_T1w.nii.gz", "")
    assert "have an anatomy each" in tree.plan().warnings[0]
    tree.add_run("sub-01_ses-2_task-tap", space="space-T1w", shape=(2, 2, 2))
    with pytest.raises(DataError, match=r"(?s)different grids.*have an anatomy each.*--per-session"):
        tree.plan()
    assert [plan.warnings for plan in tree.plans(per_session=True)] == [(), ()]


def test_a_run_on_another_grid_can_be_excluded(tree):
    for number in (1, 2, 3):
        tree.add_run(f"sub-01_task-tap_run-{number}", shape=(2, 2, 2) if number == 1 else SHAPE)
    with pytest.raises(DataError, match=rf"--exclude {RUN}\.$"):
        tree.plan()
