"""What becomes of the results of release 0.1."""

import copy
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bids_lhmrpf as lh
from bids_lhmrpf.derivatives.stored_fit import load_fit
from bids_lhmrpf.derivatives.upgrades import with_rates
from tests.support.patch_study import QUICK, VOLUME, contents, run_app, stamps, two_regions

FROZEN_FITS = sorted((Path(__file__).parents[1] / "derivatives" / "format_1").rglob("*_fit.npz"))
FIRST = ("--participant-label", "01")


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    """Beside it lie three participants' results that bear the first release's version."""
    bids = replace(VOLUME, side=4, participants=3).write(tmp_path_factory.mktemp("study"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(vars(lh), "__version__", "0.1.0")
        assert again(bids, bids.parent / "out") == 0
    return bids


@pytest.fixture
def out(bids, tmp_path):
    return shutil.copytree(bids.parent / "out", tmp_path / "out")


def again(bids, out, *flags):
    return run_app(bids, out, *QUICK, *two_regions(bids), *flags)


def versions(folder):
    recorded = {json.loads(path.read_text())["Version"] for path in folder.rglob("*_provenance.json")}
    return recorded | {load_fit(path).version for path in folder.rglob("*_fit.npz")}


def test_the_same_command_keeps_the_fit_and_warns(bids, out, capsys):
    fits = stamps(out, "*.npz")
    assert again(bids, out, *FIRST) == 0
    assert "keeps its fit from release 0.1.0" in capsys.readouterr().err
    assert stamps(out, "*.npz") == fits and versions(out) == {"0.1.0"}


@pytest.mark.parametrize("damage", ["half finished", "a fit lost", "the provenance lost"])
def test_what_is_not_whole_is_refused_and_then_fitted_again_in_full(bids, out, capsys, damage):
    (provenance,) = (out / "sub-01").rglob("*_provenance.json")
    if damage == "half finished":
        provenance.write_text(json.dumps(json.loads(provenance.read_text()) | {"Status": "started", "Files": {}}))
    (provenance if damage == "the provenance lost" else next(provenance.parent.glob("*second_fit.npz"))).unlink()
    before = contents(out)
    assert again(bids, out, *FIRST) == 73
    assert ("fitted by release 0.1.0" if provenance.exists() else "absent or damaged") in capsys.readouterr().err
    assert contents(out) == before
    assert again(bids, out, *FIRST, "--overwrite") == 0
    assert versions(out / "sub-01") == {lh.__version__}


def test_a_group_of_two_releases_is_refused(bids, out, capsys):
    assert again(bids, out, *FIRST, "--overwrite") == 0
    assert run_app(bids, out, level="group") == 65
    message = capsys.readouterr().err
    assert "sub-02" in message and f"fitted by release {lh.__version__}, against 0.1.0" in message
    assert not (out / "group").exists()
    assert run_app(bids, out, "--participant-label", "02", "03", level="group") == 0


@pytest.mark.parametrize("index", range(3))
def test_a_stored_posterior_decides_as_it_did(index):
    with np.load(FROZEN_FITS[index]) as stored:
        assert stored["separated"].any()
        assert np.array_equal(load_fit(FROZEN_FITS[index]).regions[0].posterior.decide().separated, stored["separated"])


@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize(
    ("diagnostics", "calls"),
    [({}, 3), ({"prior": {"rate_factor": 0.25}}, 2), ({"region_test": {"rejected": False}}, 0)],
)
def test_a_posterior_keeps_the_calibration_that_lay_in_its_diagnostics(pickled, diagnostics, calls):
    separation = np.array([[1, 0.98, 0.9], [0.5, 0, 0]])  # the best are false at rates of 0, 0.01, 0.04 and 0.155
    old = replace(load_fit(FROZEN_FITS[0]).regions[0].posterior, separation=separation, diagnostics=diagnostics)
    for name in ("dependence", "dispersion", "fdr", "nominal_rates") * pickled:
        del vars(old)[name]
    opened = copy.deepcopy(old) if pickled else with_rates(old, 0.05)  # copying goes the way of pickling
    assert opened.decide().separated.sum() == calls and opened.dependence == {}
