from dataclasses import replace

from bids_lhmrpf.report.group import render_group
from tests.support.pages import HOSTILE, text_of, viewers
from tests.support.stored import diagnostics, make_group, two_patches, with_posterior


def test_an_outlier_is_flagged_at_the_top_with_a_link_to_their_report():
    page = render_group([make_group(two_patches())], 0)
    text = text_of(page)
    assert "told apart in 4 of 4 participants. More than half of them tell the same pair apart in 31" in text
    assert "1 participant stands out sub-04 In brain, the share of the region with a difference is 0.125" in text
    assert '<a href="sub-04.html">' in page
    assert page.count('<td class="flagged"') == 1
    assert "face 216 54 to 216" in text_of(page, "volumes")
    assert "face vs cat 27 voxels" in text_of(page, "maps")


def test_no_flag_is_not_reassuring_when_the_participants_are_too_few():
    assert "No participant stands out" in text_of(render_group([make_group(two_patches(), (1, 1, 1))], 0))
    assert "Too few participants to tell" in text_of(render_group([make_group(two_patches(), (1, 1))], 0))


def test_native_spaces_get_the_tables_alone():
    page = render_group([make_group(two_patches(), maps=None, notes=("The spaces are native.",))], 0)
    assert "The spaces are native." in text_of(page)
    assert "sub-03 3 100% 50%" in text_of(page, "participants")
    assert viewers(page)[0] == []


def test_the_group_model_is_reported_with_participants_as_its_replicates():
    found = diagnostics(runs=5) | {"between_participants": {"between": 0.31, "within": 0.12}}
    found["confirmation"] = {"called": 120, "confirmed": 93}
    found["dispersion"] |= {"runs": [1, 1, 3, 1, 1], "run_weights": [1, 1, 3, 1, 1]}
    analysis = with_posterior(two_patches(), diagnostics=found, warnings=("Mind the fit.",))
    page = render_group([make_group(analysis, [1] * 5, fitted=True)], 0)
    text = text_of(page)
    assert "Group model : Conditions are told apart in 31 of 960 voxels" in text
    assert "Group model, brain: Mind the fit. ! 1 participant stands out sub-03" in text
    assert "0.31 between participants and 0.12 within" in text_of(page, "calibration")
    assert "3 sub-03 3.00 !" in text_of(page, "calibration")
    assert "confirmed 93 of the model's 120 calls" in text_of(page, "calibration")
    assert "random rotations of the participants" in text_of(page, "methods")
    assert "participants as the replicates" in text_of(page, "methods")


def test_a_null_group_says_so():
    result = make_group(two_patches(), (0, 0, 0))
    maps = replace(result.maps, prevalence={name: 0 * values for name, values in result.maps.prevalence.items()})
    assert "No conditions are told apart in any of the 3 participants" in text_of(
        render_group([replace(result, maps=maps)], 0)
    )


def test_user_text_is_never_markup():
    page = render_group([make_group(two_patches(HOSTILE, warnings=HOSTILE), [1, 1, 1], fitted=True, notes=HOSTILE)], 0)
    assert not any(name in page for name in HOSTILE)
    assert all(name in text_of(page, "methods") for name in HOSTILE)


def test_several_analyses_are_listed_first():
    first = make_group(two_patches())
    second = make_group(two_patches(entities={"sub": "01", "task": "other"}), (1, 1, 1))
    text = text_of(render_group([first, second], 0))
    assert "1 participant stands out task-other Conditions are told apart in 3 of 3 participants." in text[:250]
