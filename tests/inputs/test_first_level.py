import threading
import time

import nibabel as nb
import numpy as np
import pytest
from nilearn.glm.first_level import FirstLevelModel

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs import first_level
from bids_lhmrpf.settings import AnalysisSettings, FirstLevel, Selection
from bids_lhmrpf.spaces.volume.nifti import NiftiFile
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from bids_lhmrpf.workflow.plan import plan_participant
from tests.support.bids_tree import SHAPE, estimate, make_confounds, make_events, write

SITES = np.arange(18)
GRADED = {"a": SITES.reshape(SHAPE) / 10, "b": 1.0}  # tells each voxel by its effect


def load(run):
    return nb.load(run.bold).get_fdata(dtype=np.float32)


@pytest.fixture
def runs(tree):
    return [tree.add_run(f"sub-01_task-tap_run-{n}", effects=GRADED) for n in (1, 2)]


@pytest.mark.filterwarnings("ignore:.*Generation of a mask")
def test_agrees_with_nilearn_from_the_files_on(tree):
    name = "sub-01_task-tap_run-1"
    run = tree.add_run(name, noise=1.0, start=0.5, volumes=120)
    found = estimate(tree.plan(), FirstLevel(bias_correction=False))["brain"]
    confounds = make_confounds(name, 120)
    model = FirstLevelModel(t_r=2.0, slice_time_ref=0.25, high_pass=1 / 128, mask_img=run.mask)
    model.fit(run.bold, make_events(name), confounds.fillna(confounds.mean()))
    maps = model.compute_contrast("a - b", output_type="all")
    contrast = np.array([1, -1])
    variance = contrast @ found.covariances[0] @ contrast
    np.testing.assert_allclose(variance, maps["effect_variance"].get_fdata().ravel(), rtol=0.04)
    np.testing.assert_allclose(found.effects[0] @ contrast, maps["effect_size"].get_fdata().ravel(), atol=0.04)


def test_each_region_gets_its_own_voxels_from_one_reading(tree, runs, tmp_path, monkeypatch):
    atlas = write(tmp_path / "atlas.nii.gz", (SITES % 3).reshape(SHAPE).astype(np.int16))
    plan = tree.plan(regions=[f"two={atlas}:2", f"one={atlas}:1"])
    counts, read = [], VolumeSpace.read_series
    monkeypatch.setattr(VolumeSpace, "read_series", lambda *given: counts.append(len(given[2])) or read(*given))
    found = estimate(plan, FirstLevel())
    assert counts == [12 + 18] * 2  # with a sample of the whole space, for its brightness
    for name, first in [("one", 1), ("two", 2)]:
        assert found[name].sites.tolist() == SITES[first::3].tolist()
        np.testing.assert_allclose(found[name].effects[..., 0], [SITES[first::3] / 10] * 2, atol=0.03)
    alone = estimate(plan, FirstLevel(), plan.regions[1:])  # as when an analysis is resumed
    np.testing.assert_array_equal(alone["one"].covariances, found["one"].covariances)


def test_runs_are_read_at_once_as_far_as_memory_allows(tree, runs, monkeypatch):
    plan = tree.plan()
    serial = estimate(plan, FirstLevel())["brain"]
    meeting, threads, read = threading.Barrier(2, timeout=60), set(), VolumeSpace.read_series
    monkeypatch.setattr(VolumeSpace, "read_series", lambda *given: (meeting.wait(), read(*given))[1])
    parallel = estimate(plan, FirstLevel(), nprocs=2)["brain"]
    np.testing.assert_array_equal(parallel.effects, serial.effects)
    np.testing.assert_array_equal(parallel.covariances, serial.covariances)
    monkeypatch.setattr(first_level, "_SERIES_BUDGET", 1)
    monkeypatch.setattr(VolumeSpace, "read_series", lambda *given: threads.add(threading.get_ident()) or read(*given))
    estimate(plan, FirstLevel(), nprocs=2)
    assert len(threads) == 1


def test_an_interrupt_abandons_the_read_under_way(tree, runs, monkeypatch):
    plan, started, served = tree.plan(), threading.Event(), []

    def slow_records(file, length):
        for _ in range(2000):
            served.append(file.path)
            started.set()
            time.sleep(0.005)
            yield 0, np.ones((1, length))

    def interrupt(_futures):
        started.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(NiftiFile, "records", slow_records)
    monkeypatch.setattr(first_level, "as_completed", interrupt)
    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        estimate(plan, FirstLevel())
    assert not [thread for thread in set(threading.enumerate()) - threads if not thread.daemon]
    assert len(served) < 2000
    assert set(served) == {runs[0].bold}


def test_a_level_that_a_run_lacks_is_nan_in_its_row_and_column(tree):
    tree.add_run(effects={"a": 1, "b": 1, "c": 1}, volumes=110)
    tree.add_run("sub-01_task-tap_run-2", effects={"a": 1, "c": 1})
    covariances = estimate(tree.plan(), FirstLevel())["brain"].covariances
    assert np.isfinite(covariances[0]).all()
    assert (np.isfinite(covariances[1]) == np.outer([1, 0, 1], [1, 0, 1])).all()


def test_bad_voxels_of_any_run_are_dropped_and_counted(tree, runs):
    clean = estimate(tree.plan(), FirstLevel())["brain"]
    first, second = map(load, runs)
    first[0, 0, 0, 40], first[0, 0, 1], second[0, 0, 1], second[2, 2, 1] = np.nan, 0, 0, 700
    write(runs[0].bold, first), write(runs[1].bold, second)
    found = estimate(tree.plan(), FirstLevel())["brain"]
    assert (found.dropped, found.sites.tolist()) == (3, list(range(2, 17)))
    np.testing.assert_array_equal(found.effects, clean.effects[:, 2:17])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.zeros_like, "brain has no usable data.*run-2"),
        (lambda data: data - data.mean(axis=-1, keepdims=True), "run-2.* varies around zero"),
    ],
)
def test_a_run_with_nothing_to_fit_is_named(tree, runs, change, message):
    write(runs[1].bold, change(load(runs[1])))
    with pytest.raises(DataError, match=message) as raised:
        estimate(tree.plan(), FirstLevel())
    assert "run-1" not in str(raised.value)


def test_files_damaged_after_the_check_are_all_named(tree, runs):
    plan = tree.plan()
    runs[0].bold.write_bytes(runs[0].bold.read_bytes()[:1500])
    write(runs[1].bold, load(runs[1])[..., :60])
    with pytest.raises(DataError, match=r"run-1.*\n.*run-2.* now has 60 volumes"):
        estimate(plan, FirstLevel(), nprocs=2)


def test_the_correction_on_real_bold(shared_data):
    [plan] = plan_participant(AnalysisSettings(Selection(shared_data("haxby"))), "01")
    plain, corrected = (estimate(plan, FirstLevel(bias_correction=flag))["brain"] for flag in (False, True))
    assert corrected.effects.shape == (12, 525, 8)  # 5 voxels of the mask hold hardly any signal
    assert (plain.notes["autocorrelation"], corrected.notes["autocorrelation"]) == pytest.approx((0.07, 0.24), abs=0.01)
