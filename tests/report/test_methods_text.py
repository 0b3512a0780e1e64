from dataclasses import replace

import pytest

from bids_lhmrpf.report import wording
from bids_lhmrpf.report.methods.text import citation_markdown, participant_methods
from tests.support.stored import USED, diagnostics, two_patches, with_held_out_runs, with_posterior, with_settings


def text(analysis):
    return " ".join(participant_methods(analysis).paragraphs)


def cited(analysis):
    return [reference.partition(",")[0] for reference in participant_methods(analysis).references]


def test_a_calibrated_fit_gives_its_own_values_and_says_what_is_beyond_the_paper():
    analysis = two_patches()
    for words in (
        "The 3 preprocessed runs of the task objects",
        "own noise, which goes beyond the paper",
        "phi = 0.45 and tau = 0.34",
        "(p = 0.0025)",
        "4 chains for 1,200 sweeps (400 discarded, then 1 in 4 kept)",
        "a target of 0.05, for which the nominal rate was 0.03",
    ):
        assert words in text(analysis)
    assert cited(analysis) == ["Cochrane", "Glover", "Moya", "Müller", "Vehtari"]


def test_the_paper_preset_claims_no_calibration():
    analysis = with_settings(two_patches(), "model", preset="paper", sampler="hamming-ball")
    used = USED | {"phi": 0.675, "tau": 0.375, "sampler": "hamming-ball", "hamming_radius": 2, "chains": 1}
    analysis = with_posterior(analysis, settings=used, diagnostics={"convergence": diagnostics()["convergence"]})
    analysis = with_settings(analysis, "first_level", bias_correction=False)
    for written in (text(analysis), citation_markdown([analysis])):
        assert "the published one, phi = 0.675 and tau = 0.375" in written
        assert "of radius 2" in written
        assert not any(word in written for word in ("dispersion", "bias", "Gibbs", "refit"))
    assert "Titsias" in cited(analysis)


def test_steps_that_one_run_cannot_have_are_not_claimed():
    unconverged = {"convergence": diagnostics()["convergence"] | {"converged": False}}
    written = text(with_posterior(two_patches(runs=1), diagnostics=unconverged))
    assert "for want of repeated runs" in written
    assert "not met" in written
    assert "refit" not in written


@pytest.mark.parametrize("single", [False, True])
def test_a_fit_of_release_0_2_is_not_credited_with_later_steps(single):
    earlier = with_held_out_runs(two_patches())
    posterior = earlier.regions[0].posterior
    if single:
        found = {"convergence": posterior.diagnostics["convergence"], "offset_set_aside": [0.1, -0.1, 0]}
        earlier = with_posterior(earlier, diagnostics=found)
    later = with_posterior(earlier, settings=posterior.settings | {"noise_inflation": 5.0})
    assert not any(word in text(earlier) for word in ("rougher", "subtracted"))
    assert "rougher" in text(later)
    assert ("subtracted" in text(later)) == ("Benjamini" in cited(later)) == single


def test_the_first_level_and_the_comparisons_follow_the_settings():
    changes = {"hrf": "spm + derivative", "confounds": [], "high_pass": 0.01, "dummy_scans": 3, "fd_threshold": 0.5}
    analysis = with_settings(two_patches(methods=["smoothed", "ptfce"]), "first_level", **changes)
    for words in (
        "SPM's haemodynamic response and its time derivative.",
        "also held cosines for drifts slower than 100 s and a constant.",
        "the first 3 volumes and volumes with a framewise displacement over 0.5 mm",
        "(FWHM 4 mm)",
    ):
        assert words in text(analysis)
    assert cited(analysis) == ["Benjamini", "Cochrane", "Moya", "Müller", "Spisák", "Vehtari"]


def test_regions_that_differ_are_named():
    analysis = two_patches()
    (other,) = with_posterior(analysis, settings=USED | {"phi": 0.3}).regions
    both = replace(analysis, regions=(*analysis.regions, replace(other, name="rest")))
    assert "phi = 0.45 and tau = 0.34 in brain; phi = 0.3 and tau = 0.34 in rest" in text(both)


def test_the_citation_file_is_the_same_whichever_participant_writes_it():
    used = USED | {"phi": 0.675, "iterations": 2800, "burn_in": 1200}
    other = with_posterior(two_patches(runs=5), settings=used, diagnostics=diagnostics(5, found=False))
    assert citation_markdown([other]) == citation_markdown([two_patches()] * 2)


def test_names_stay_text_in_markdown():
    written = citation_markdown([two_patches(["left_index", "*b*", "<i>\n# c", "_d"])])
    assert r"left_index, \*b\*, \<i\> # c and \_d" in written


@pytest.mark.parametrize(
    ("share", "written"), [(0, "0%"), (1e-5, "<0.1%"), (0.125, "12.5%"), (0.9999, ">99.9%"), (1, "100%"), (None, "n/a")]
)
def test_a_share_is_never_rounded_to_none_or_all(share, written):
    assert wording.percent(share) == written
