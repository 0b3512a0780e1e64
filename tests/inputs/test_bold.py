from dataclasses import replace

import nibabel as nb
import numpy as np
import pandas as pd
import pytest

import bids_lhmrpf as lh
from bids_lhmrpf.errors import DataError, UsageError
from tests.support.patch_study import CIFTI, QUICK, SURFACE, VOLUME, run_app


def inputs(bids, pattern="*_bold.nii.gz"):
    return [sorted(bids.rglob(ending)) for ending in (pattern, "*_events.tsv", "*_timeseries.tsv")]


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    return replace(VOLUME, side=4).write(tmp_path_factory.mktemp("study"))


@pytest.mark.parametrize("study", [VOLUME, SURFACE, CIFTI], ids=lambda study: study.kind)
def test_the_estimates_are_the_apps(tmp_path, study):
    study = replace(study, side=4)
    bids = study.write(tmp_path)
    assert (
        run_app(bids, tmp_path / "out", *study.flags(bids), *QUICK[2:], "--chains", 1, "--levels", "b", "ac=a,c") == 0
    )
    bold, events, confounds = inputs(
        bids, {"volume": "*_bold.nii.gz", "surface": "*.func.gii", "cifti": "*.dtseries.nii"}[study.kind]
    )
    runs = list(zip(bold[::2], bold[1::2], strict=True)) if study.kind == "surface" else bold
    mesh, levels = study.flags(bids)[1:] or None, {"b": "b", "ac": ["a", "c"]}
    estimates = lh.Estimates.from_bold(runs, events, 2.0, confounds, levels=levels, mesh=mesh)
    effects, covariances = lh.load(tmp_path / "out")._analysis.regions[0].estimates()
    np.testing.assert_allclose(estimates.effects, effects, rtol=1e-6)
    np.testing.assert_allclose(estimates.covariances, covariances, rtol=1e-6)


def test_objects_give_what_their_files_give(bids):
    bold, events, confounds = inputs(bids)
    from_files = lh.Estimates.from_bold(bold, events, 2.0, confounds)
    held = [nb.Nifti1Image(image.get_fdata(), image.affine) for image in map(nb.load, bold)]
    tables = [pd.read_table(confounds[0]), pd.read_table(confounds[1]).to_numpy()]
    from_objects = lh.Estimates.from_bold(held, map(pd.read_table, events), 2, tables)
    np.testing.assert_allclose(from_objects.effects, from_files.effects, atol=1e-5)


def test_the_start_time_moves_the_events(bids):
    bold, events, _ = inputs(bids)
    later = [table.assign(onset=table.onset + 1) for table in map(pd.read_table, events)]
    moved = lh.Estimates.from_bold(bold, later, 2.0, start_time=1.0)
    np.testing.assert_allclose(moved.effects, lh.Estimates.from_bold(bold, events, 2.0).effects, atol=0.02)


def test_of_fmripreps_whole_table_only_motion_is_used(bids):
    bold, events, confounds = inputs(bids)
    whole = [pd.read_table(path).assign(dvars=np.nan, std_dvars=1.0, global_signal=5.0) for path in confounds]
    with pytest.warns(UserWarning, match="fMRIPrep's whole table"):
        estimates = lh.Estimates.from_bold(bold, events, 2.0, whole)
    np.testing.assert_allclose(
        estimates.effects, lh.Estimates.from_bold(bold, events, 2.0, confounds).effects, atol=1e-5
    )


def test_with_no_mask_the_air_is_left_out(bids):
    bold, events, _ = inputs(bids)
    gain = np.where(np.arange(4) < 3, 1, 0.2)[:, None]
    dimmed = [nb.Nifti1Image(image.get_fdata() * gain, image.affine) for image in map(nb.load, bold)]
    with pytest.warns(UserWarning, match="24 brighter voxels"):
        assert lh.Estimates.from_bold(dimmed, events, 2.0).mask.get_fdata()[..., :3].all()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda given: {"t_r": 2000}, UsageError, "t_r must be the repetition time in seconds"),
        (lambda given: {"hrf": "fir"}, UsageError, "hrf"),
        (lambda given: {"events": given["events"][0]}, DataError, "2 run.* events has 1"),
        (lambda given: {"levels": ["a", "z"]}, DataError, "has the condition 'z'"),
        (lambda given: {"confounds": [np.ones((5, 2))] * 2}, DataError, r"confounds\[0\] has 5 whole rows"),
        (lambda given: {"confounds": [np.full(83, np.nan), None]}, DataError, r"confounds\[0\], line 2.* is missing"),
        (lambda given: {"images": [nb.load(one).slicer[..., 0] for one in given["images"]]}, DataError, "not a run"),
        (lambda given: {"images": given["images"][:1] * 2}, DataError, "run-1"),
        (
            lambda given: {
                "events": [pd.read_table(one).rename(columns={"trial_type": "kind"}) for one in given["events"]]
            },
            DataError,
            r"events\[0\] has no column 'trial_type'",
        ),
    ],
)
def test_bad_input_is_named(bids, change, error, message):
    bold, events, _ = inputs(bids)
    given = {"images": bold, "events": events, "t_r": 2.0}
    with pytest.raises(error, match=message):
        lh.Estimates.from_bold(**given | change(given))
