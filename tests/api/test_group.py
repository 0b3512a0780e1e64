from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest

import bids_lhmrpf as lh
from bids_lhmrpf.errors import DataError, UsageError
from tests.support.pages import text_of
from tests.support.patch_study import QUICK, VOLUME, run_app

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = {"preset": "paper", "iterations": 900, "burn_in": 800, "thin": 2, "threads": 1}
PATCH = np.indices((6, 6, 3))[0] < 3


def participant(seed, levels="abc", affine=None):
    betas = np.random.default_rng(seed).normal(size=(*PATCH.shape, 6)) + 5 * PATCH[..., None] * np.tile([1, 0, 0], 2)
    image = nb.Nifti1Image(betas, np.eye(4) if affine is None else affine)
    return lh.Estimates.from_betas(image, list("abcabc"), [1, 1, 1, 2, 2, 2], levels=list(levels))


def test_estimates_in_any_order_of_levels_give_one_answer(tmp_path):
    alike = lh.analyse_group(map(participant, range(8)), **SHORT)
    mixed = lh.analyse_group([participant(seed, "cab" if seed % 2 else "abc") for seed in range(8)], **SHORT)
    assert np.array_equal(alike.map("decision", "a", "b").get_fdata(), PATCH)
    np.testing.assert_allclose(mixed.map("effect", "a").get_fdata(), alike.map("effect", "a").get_fdata(), atol=0.05)
    page = text_of(alike.report(tmp_path / "page.html").read_text())
    assert "estimates of 8 participants" in page
    assert "with participants as the replicates" in page


def test_results_give_the_apps_group_level_which_can_be_saved(tmp_path):
    bids, out = replace(VOLUME, side=4, participants=5).write(tmp_path), tmp_path / "out"
    assert [run_app(bids, out, *QUICK), run_app(bids, out, level="group")] == [0, 0]
    ours, apps = lh.analyse_group([lh.load(out, f"0{number}") for number in range(1, 6)], threads=1), lh.load(out)
    saved = lh.load(ours.save(tmp_path / "saved"))
    for name in ("prevalence", "separation", "decision"):
        for other in (apps, saved):
            assert np.array_equal(ours.map(name, "a", "b").get_fdata(), other.map(name, "a", "b").get_fdata())
    assert saved.report(tmp_path / "page.html").read_text() == (tmp_path / "saved/report.html").read_text()
    assert 'href="sub-01.html"' not in (tmp_path / "page.html").read_text()


def test_results_that_were_fitted_otherwise_are_not_averaged_in_silence():
    results = {f"p{seed}": lh.analyse(participant(seed), fdr=0.05 if seed else 0.1, **SHORT) for seed in range(5)}
    with pytest.warns(UserWarning, match="different releases, options"):
        group = lh.analyse_group(results)
    with pytest.raises(UsageError, match="no map 'prevalence'"):
        group.map("prevalence", "a", "b")


@pytest.mark.parametrize(
    ("last", "error", "message"),
    [
        (lambda others: [], DataError, "at least 5 participants, not 4"),
        (lambda others: others[:1], UsageError, "given once"),
        (lambda others: [participant(9, "ab")], DataError, "sub-05 has the levels a, b, but sub-01 has a, b, c"),
        (
            lambda others: [participant(9, affine=np.diag([2, 2, 2, 1]))],
            DataError,
            "sub-01 and sub-05 lie on different",
        ),
        (lambda others: ["out"], TypeError, "not str"),
    ],
)
def test_a_group_that_cannot_be_fitted_is_explained(last, error, message):
    others = list(map(participant, range(4)))
    with pytest.raises(error, match=message):
        lh.analyse_group(others + last(others))
