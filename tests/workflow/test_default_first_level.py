"""What the calibrated preset adds to the app's first level, and what the report then says of replication."""

import json
from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest

from bids_lhmrpf.derivatives.stored_fit import load_fit
from tests.support.pages import text_of
from tests.support.patch_study import QUICK, VOLUME, run_app

SHORT = ("--iterations", "60")


def stored(out):
    return load_fit(next(out.rglob("*_fit.npz")))


def test_noise_components_take_out_shared_noise_unless_turned_off(tmp_path):
    bids, rng = replace(VOLUME, side=13, runs=4).write(tmp_path), np.random.default_rng(0)
    for path in sorted(bids.rglob("*_bold.nii.gz")):
        image = nb.load(path)
        shared = rng.uniform(-1, 1, (*image.shape[:3], 3)) @ rng.normal(0, 6, (3, image.shape[3]))
        nb.Nifti1Image(rng.normal(100, 1, image.shape) + shared, image.affine, image.header).to_filename(path)
    errors = {}
    for off in (False, True):
        out = tmp_path / f"out{off}"
        assert run_app(bids, out, *SHORT, *["--no-noise-components"] * off) == 0
        settings = json.loads(next(out.rglob("*_provenance.json")).read_text())["Settings"]
        (region,) = stored(out).regions
        assert settings.get("no_noise_components", False) == off
        assert bool(region.notes.get("noise_components")) != off
        errors[off] = np.sqrt(np.mean(region.estimates()[0] ** 2))  # nothing responds
    assert errors[False] < errors[True] / 2
    assert run_app(bids, tmp_path / "outTrue", *SHORT) == 73


@pytest.mark.parametrize(("flags", "split"), [(SHORT, True), (QUICK, False)], ids=["calibrated", "paper"])
def test_a_single_run_is_split_by_the_calibrated_preset_alone(tmp_path, flags, split):
    study = replace(VOLUME, runs=1)
    assert run_app(study.write(tmp_path), tmp_path / "out", *flags) == 0
    result = stored(tmp_path / "out")
    effects, posterior = result.regions[0].estimates()[0], result.regions[0].posterior
    assert len(result.runs) == 1 and (len(effects) > 1) == split == (posterior.dispersion is not None)
    for part in effects[:, study.patch].mean(axis=1):
        assert part == pytest.approx([4, 1, 1], abs=0.6)


@pytest.mark.parametrize(("runs", "held_out"), [(1, "a part of the run"), (3, "some runs")])
def test_the_report_opens_with_the_replication_that_was_counted(tmp_path, runs, held_out):
    assert run_app(replace(VOLUME, runs=runs).write(tmp_path), tmp_path / "out", *SHORT, report=True) == 0
    counts = stored(tmp_path / "out").regions[0].posterior.diagnostics["replication"]
    assert counts["kept_sign"] > 0.9 * counts["calls"] > 0
    opening = text_of((tmp_path / "out/sub-01.html").read_text())[:1500]
    before, found, _ = opening.partition(f"% of the calls made without {held_out} kept their sign")
    assert found and "Replication" in before
    assert float(before.split()[-1]) == pytest.approx(100 * counts["kept_sign"] / counts["calls"], abs=0.51)
