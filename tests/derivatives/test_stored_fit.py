"""``format_1/`` was written by release 0.1.0 from ``PatchStudy(side=4, runs=4, strength=5)`` in each kind of space.

Never make it again: it stands for the results that users already have. A new format gets a folder beside it.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bids_lhmrpf.derivatives.loading import load_participant
from bids_lhmrpf.derivatives.outputs import put_in, write_outputs
from bids_lhmrpf.derivatives.stored_fit import load_estimates, load_fit, save_fit, stored_fingerprint
from bids_lhmrpf.errors import DataError, MissingInputError
from tests.support.patch_study import VOLUME, read_map, read_tsv, run_app

FROZEN = Path(__file__).with_name("format_1")
FIT = FROZEN / "sub-01/func/sub-01_task-tap_space-MNI152NLin2009cAsym_desc-brain_fit.npz"
PATCH = replace(VOLUME, side=4).patch


@pytest.mark.parametrize("space", ["MNI152NLin2009cAsym", "fsaverage5", "fsLR_den-91k"])
def test_format_1_gives_the_maps_that_its_release_wrote(tmp_path, space):
    write_outputs(put_in(tmp_path), load_fit(next(FROZEN.rglob(f"*space-{space}_desc-brain_fit.npz"))))
    for name in ("contrast-a_stat-effect", "contrast-aVsB_stat-separation"):
        ending = f"space-{space}_{name}_statmap"
        np.testing.assert_array_equal(read_map(tmp_path, ending), read_map(FROZEN, ending))
    assert np.array_equal(read_map(tmp_path, "contrast-aVsB_stat-decision_statmap"), PATCH)
    assert read_tsv(tmp_path, "desc-volumes_table")["share"][0] == PATCH.mean()


def test_format_1_keeps_its_meaning():
    analysis, (effects, covariances) = load_fit(FIT), load_estimates(FIT)
    (region,), run = analysis.regions, analysis.runs[3]
    assert (analysis.levels, analysis.groupings) == (("a", "b", "c"), {"kind": {"x": (0,), "y": (1, 2)}})
    assert (analysis.methods, analysis.background.kind) == (("lhmrpf", "independent"), "bold")
    assert (run.name, run.repetition_time, run.trial_counts) == ("run-4", 2, {"a": 3, "b": 3, "c": 3})
    assert (run.columns[:3], run.design.shape) == (analysis.levels, (83, len(run.columns)))
    assert (region.name, region.coverage, region.posterior.settings["chains"]) == ("brain", 1, 2)
    assert region.posterior.diagnostics["region_test"]["rejected"]
    assert region.posterior.split["kind"][PATCH].min() > 0.9
    assert region.comparisons["independent"].z[PATCH, 0].min() > 5
    assert effects[:, PATCH].mean(axis=(0, 1)) == pytest.approx([6, 1, 1], abs=0.4)
    assert np.sqrt(np.diagonal(covariances, 0, 2, 3).mean()) == pytest.approx(effects[:, ~PATCH].std(), rel=0.2)


def test_both_levels_open_a_folder_of_format_1(tmp_path):
    out = shutil.copytree(FROZEN, tmp_path / "out")
    assert sorted(one.space.kind for one in load_participant(out, "01")) == ["grayordinates", "surface", "volume"]
    assert run_app(tmp_path, out, "--reports-only", report=True) == 0
    assert run_app(tmp_path, out, level="group") == 0
    assert np.array_equal(read_map(out / "group", "space-fsaverage5_contrast-aVsB_stat-prevalence_statmap"), PATCH)


def test_saving_what_was_loaded_loses_no_member(tmp_path):
    save_fit(tmp_path / "fit.npz", load_fit(FIT), stored_fingerprint(FIT))
    with np.load(FIT) as frozen, np.load(tmp_path / "fit.npz") as again:
        for name in set(frozen) - {"metadata"}:
            np.testing.assert_array_equal(again[name], frozen[name], name)
        old, new = (json.loads(fit["metadata"].tobytes()) for fit in (frozen, again))
    assert old.pop("region").items() <= new["region"].items()
    assert old.items() <= new.items()


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"format_version": 2}, "format 2.*Upgrade"), ({"sites": np.array([print], object)}, "damaged"), ({}, "damaged")],
    ids=["later", "pickle", "cut short"],
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, changes, message):
    path = tmp_path / "odd.npz"
    with np.load(FIT) as frozen:
        np.savez(path, **dict(frozen) | changes)
    if not changes:
        path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DataError, match=f"odd.npz.*{message}"):
        load_fit(path)


def test_a_fit_that_is_absent_or_from_another_analysis_is_named(tmp_path):
    out = shutil.copytree(FROZEN, tmp_path / "out")
    path = out / FIT.relative_to(FROZEN)
    path.unlink()
    with pytest.raises(MissingInputError, match=FIT.name):
        load_participant(out, "01")
    save_fit(path, load_fit(FIT), "other")
    with pytest.raises(DataError, match=f"{FIT.name} comes from another analysis"):
        load_participant(out, "01")


def test_a_fit_of_release_0_2_keeps_its_rates_and_its_parts():
    """It was made with ``--fdr 0.1`` from ``PatchStudy(side=4, runs=1, strength=8)``. Never make it again."""
    analysis = load_fit(FROZEN.with_name("format_1_second") / FIT.name)
    (region,) = analysis.regions
    assert (analysis.version, analysis.replicates.noun, len(region.estimates()[0])) == ("0.2.0", "run part", 3)
    assert region.posterior.fdr == 0.1
    assert region.posterior.dispersion.mean() == pytest.approx(1.07379)
    np.testing.assert_array_equal(region.posterior.decide().separated, np.outer(PATCH.ravel(), [True, True, False]))
