import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_lhmrpf.analysis.context import Background
from bids_lhmrpf.analysis.rates import at_rate
from bids_lhmrpf.model.decision import decision_from_calls
from bids_lhmrpf.report import page as page_module
from bids_lhmrpf.report.participant import render_participant
from bids_lhmrpf.report.sections.checks import run_checks
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support.pages import HOSTILE, text_of, viewers
from tests.support.patch_study import CIFTI, QUICK, SURFACE, VOLUME, read_map, run_app
from tests.support.stored import AFFINE, diagnostics, make_analysis, two_patches, with_held_out_runs, with_posterior


@pytest.fixture(scope="module")
def page():
    groupings = {"kind": {"alive": (0, 2), "built": (1, 3)}}
    return render_participant([two_patches(methods=["independent"], groupings=groupings)], 0)


def test_it_leads_with_the_findings(page):
    text = text_of(page)
    assert "Conditions are told apart in 31 of 960 voxels (3.2%)." in text[:300]
    assert "Preferred: face 27 house 4 cat 0 chair 0 no response found 929" in text[:400]
    assert "Every check passed" in text[:800]


@pytest.mark.parametrize(
    ("part", "words"),
    [
        ("preferences", "That is nowhere for cat and chair. face 27 voxels"),
        ("preferences", "face > 27 27 27 house > 4 4 4 cat > 0 0 0 chair > 0 0 0 face house cat chair"),
        ("clusters", "1 face > house = cat = chair 27 216 mm³ -9, 1, 1 mm face: 1.5house: 0.5cat: 0.5chair: 0.5"),
        ("clusters", "On top Voxels Size Peak Effects (% signal change) 1 face 27 216 mm³"),
        ("clusters", "2 house > face = cat = chair 4 32 mm³ 7, -7, 3 mm"),
        ("clusters", "The effects are measured on the data that chose the cluster"),
        ("partitions", "face > house = cat = chair 27 house > face = cat = chair 4 no pair told apart 929"),
        ("maps", "A deactivation counts too, so this is not a preference"),
        ("maps", "That is nowhere for cat and chair. face 27 voxels"),
        ("maps", "kind: alive | built 31 voxels"),
        ("volumes", "face 216 27 144 18 house 32 4 0 0 cat 0 0 0 0"),
        ("volumes", "Any level in alive (kind) 216 27"),
        ("comparison", "lhMRPF 31 93 100% 0% Independent tests 18 54 100% 0%"),
        ("calibration", "brain 1.25 0.0025 0.45 0.34 3% 3.2% 0%"),
        ("calibration", "0.45 0.34 0.12 3% 3.2% 80% 99 chosen 0.38 0.325 0.12 0.5% 20% 90% failed"),
        ("convergence", "Mean cardinality R-hat 1.013, effective draws 410"),
        ("runs", "run-2 118 of 120 2 7 5 (1.5)"),
        ("coverage", "brain 960 7,680 mm³ 100% 0"),
    ],
)
def test_each_section_has_the_right_figures(page, part, words):
    assert words in text_of(page, part)


def test_every_link_leads_somewhere_in_the_page(page):
    page = page.partition("<script>")[0]
    ids = re.findall(r' id="([^"]*)"', page)
    targets = re.findall(r'(?:href="|src="|url\()([^")]*)', page)
    assert len(ids) == len(set(ids))
    assert {target for target in targets if not target.startswith("data:")} <= {f"#{name}" for name in ids}


def test_nothing_found_is_said_plainly():
    space = VolumeSpace.from_affine((5, 5, 1), AFFINE)
    page = render_participant([make_analysis(space, np.zeros((25, 4), np.int8))], 64)
    assert "No conditions are told apart in any of the 25 voxels." in text_of(page)
    assert "No: the differences are no larger than noise gives (p = 0.4)." in text_of(page)
    assert "<img" not in re.search(r'id="fit-1-maps">.*?</section>', page, re.S)[0]


def test_calls_that_merging_undid_are_still_drawn():
    analysis = two_patches()
    only_first_pair = analysis.regions[0].decision.separated & (np.arange(6) == 0)
    region = replace(analysis.regions[0], decision=decision_from_calls(only_first_pair))
    page = render_participant([replace(analysis, regions=(region,))], 0)
    assert "no clear preference 31" in text_of(page)
    assert "face > house (the rest unplaced) 27 house > face (the rest unplaced) 4" in text_of(page, "partitions")


@pytest.mark.parametrize("count", [2, 3, 8, 16])
def test_any_number_of_levels(count):
    levels = [f"c{index}" for index in range(count)]
    page = render_participant([two_patches(levels)], 0)
    (viewer,), _ = viewers(page)
    assert "Conditions are told apart in 31 of 960" in text_of(page)
    assert "distinct responses 31 voxels" in text_of(page, "maps")
    assert sum(layer["group"] == "Separation" for layer in viewer["layers"]) == count * (count - 1) // 2


@given(st.tuples(*[st.integers(1, 5)] * 3), st.integers(2, 6), st.integers(1, 3), st.integers(0, 1000))
def test_any_scatter_of_a_few_voxels_over_any_background(shape, levels, regions, seed):
    rng = np.random.default_rng(seed)
    affine = np.vstack([rng.normal(0, 2, (3, 4)), [0, 0, 0, 1]])
    space = VolumeSpace.from_affine(shape, affine)
    sites = rng.permutation(space.size)[: rng.integers(space.size) + 1]
    parts = {f"r{index}": np.sort(part) for index, part in enumerate(np.array_split(sites, regions)) if len(part)}
    blocks = (rng.random((space.size, levels)) < 0.1).astype(np.int8)
    far_away = np.eye(4) + 900 * np.eye(4, k=3)
    background = Background(np.full(shape, rng.choice([0, 200]), np.uint8), rng.choice([affine, far_away]), "bold")
    page = render_participant([make_analysis(space, blocks, parts, "abcdef"[:levels], background=background)], 20)
    found = np.count_nonzero(np.ptp(blocks[sites], axis=1))
    assert f"told apart in {found or 'any'} of {'' if found else 'the '}{len(sites)} voxels" in text_of(page)


def test_warnings_stand_beside_the_checks_and_each_only_once():
    analysis = with_posterior(two_patches(warnings=("Mind the masks.",)), warnings=("Mind the chains.",))
    runs = tuple(replace(run, warnings=("Mind the motion.",)) for run in analysis.runs)
    text = text_of(render_participant([replace(analysis, runs=runs)], 0))
    assert "3 warnings Mind the chains. Mind the masks. run-1, run-2, run-3: Mind the motion. Preferences" in text


def changed(name, **values):
    return with_posterior(two_patches(), diagnostics=diagnostics() | {name: diagnostics()[name] | values})


def with_first(field, **values):
    first, *rest = getattr(analysis := two_patches(), field)
    return replace(analysis, **{field: (replace(first, **values), *rest)})


@pytest.mark.parametrize(
    ("make", "title"),
    [
        (lambda: changed("convergence", converged=False), "Convergence"),
        (lambda: with_held_out_runs(two_patches(), kept_sign=60), "Replication"),
        (lambda: changed("prior", expected_fdp=0.08), "False discoveries"),
        (lambda: changed("dispersion", run_weights=[1, 2.5, 1]), "Noise"),
        (lambda: changed("dispersion", applied=3.5), "Noise"),
        (lambda: with_first("regions", coverage=0.8), "Coverage"),
        (lambda: with_first("regions", dropped=200), "Coverage"),
        (lambda: with_first("runs", collinearity={"face": 12, "house": 1, "cat": 1, "chair": 1}), "Design"),
        (lambda: with_first("runs", collinearity={"face": None, "house": 1, "cat": 1, "chair": 1}), "Design"),
    ],
)
def test_each_fault_fails_its_own_check(make, title):
    analysis = make()
    assert {check.title: check.status for check in run_checks(analysis) if check.status != "good"} == {title: "caution"}
    assert "1 check needs a look" in text_of(render_participant([analysis], 0))


def test_the_calibration_by_held_out_runs_is_reported_at_any_rate():
    analysis = with_held_out_runs(two_patches())
    page = render_participant([analysis], 0)
    assert "90% of the calls made without some runs kept their sign in them" in text_of(page)[:900]
    assert "brain 1.25 0.0025 soft 0.6 0.4 0.2 10% 4% 0%" in text_of(page, "calibration")
    assert "local dispersion 10 voxels" in text_of(page, "maps")
    assert "best predicted held-out runs" in text_of(page, "methods")
    stricter = render_participant([at_rate(analysis, 0.01)], 0)
    assert "About 0.8% in refits on this noise, for a target of 1%." in text_of(stricter)
    assert "a target of 0.01, for which the nominal rate was 0.02" in text_of(stricter, "methods")
    assert "Not checked on this noise" in text_of(render_participant([at_rate(two_patches(), 0.01)], 0))


def test_a_check_that_was_skipped_never_passes():
    analysis = with_posterior(two_patches(runs=1), diagnostics={"convergence": diagnostics()["convergence"]})
    text = text_of(render_participant([analysis], 0))
    assert "3 checks not made" in text
    assert "Not checked on this noise, so they may exceed 5%." in text


def test_user_text_is_never_markup():
    analysis = two_patches(HOSTILE, groupings={HOSTILE[0]: {HOSTILE[1]: (0,), HOSTILE[3]: (1,)}}, warnings=HOSTILE)
    page = render_participant([replace(analysis, sources=HOSTILE)], 0)
    assert not any(name in page for name in HOSTILE)
    assert all(name in text_of(page, "volumes") for name in HOSTILE)
    assert viewers(page)[0][0]["levels"] == list(HOSTILE)


def test_several_tasks_are_listed_first_and_share_their_arrays():
    first = two_patches()
    second = replace(first, entities=first.entities | {"task": "other"})
    page = render_participant([first, second], 0)
    one, other = viewers(page)[0]
    assert re.match(r".*sub-01 2 analyses task-objects space-T1w Conditions are .{,60} task-other", text_of(page))
    assert one["volume"]["nodes"] == other["volume"]["nodes"]


def test_the_viewer_drops_maps_to_fit_and_says_so(monkeypatch):
    monkeypatch.setattr(page_module, "_PAGE", 0)
    monkeypatch.setattr(page_module, "_LEAST_ROOM", 6000)
    page = render_participant([two_patches(doubt=0.4)], 0)
    (viewer,), _ = viewers(page)
    assert [layer["key"] for layer in viewer["layers"][:2]] == ["preference", "partition"]
    assert 0 < viewer["omitted"] == 32 - len(viewer["layers"])
    assert f"the viewer lacks {viewer['omitted']} maps" in text_of(page, "viewer")


@pytest.mark.parametrize("study", [VOLUME, SURFACE, CIFTI], ids=lambda study: study.kind)
def test_the_app_reports_what_its_maps_hold_and_rebuilds_the_same_page(study, tmp_path):
    bids, out = study.write(tmp_path), tmp_path / "out"
    assert run_app(bids, out, *QUICK, *study.flags(bids), report=True) == 0
    page = (out / "sub-01.html").read_text("utf-8")
    calls = np.array([read_map(out, f"contrast-{pair}_stat-decision_statmap") for pair in ("aVsB", "aVsC", "bVsC")])
    noun = "voxels" if study is VOLUME else "vertices"
    assert f"Conditions are told apart in {calls.any(axis=0).sum()} of 128 {noun}" in text_of(page)

    (viewer,), unpack = viewers(page)
    codes = unpack(next(layer["codes"] for layer in viewer["layers"] if layer["key"] == "separation-1"))
    assert np.array_equal(codes >= 128, calls[1])
    assert np.allclose(codes % 128 / 100, read_map(out, "contrast-aVsC_stat-separation_statmap"), atol=0.0051)

    (out / "sub-01.html").unlink()
    assert run_app(bids, out, "--reports-only", report=True) == 0
    assert (out / "sub-01.html").read_text("utf-8") == page
