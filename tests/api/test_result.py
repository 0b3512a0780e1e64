import doctest
import json
import pickle
import shutil
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from nilearn.surface import InMemoryMesh, SurfaceImage

import bids_lhmrpf as lh
from bids_lhmrpf.analysis.maps import STATISTICS, Display, Statistic
from bids_lhmrpf.errors import MissingInputError, OutputError, UsageError
from tests.support import images
from tests.support.patch_study import QUICK, VOLUME, contents, read_map, run_app

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = {"preset": "paper", "iterations": 900, "burn_in": 800, "thin": 2, "threads": 1}
PATCH = np.arange(72) < 24
BETAS = 1 + np.random.default_rng(0).normal(size=(72, 12)) + 8 * np.outer(PATCH, [1, 0, 0] * 4)
LABELS, RUNS = ["a", "b", "c $x$"] * 4, np.arange(12) // 3
FROZEN = Path(__file__).parents[1] / "derivatives"


def values(image):
    if isinstance(image, SurfaceImage):
        return np.concatenate(list(image.data.parts.values()))
    return image.get_fdata().ravel()


def estimates_in(kind, folder=None):
    if kind == "volume":
        return lh.Estimates.from_betas(nb.Nifti1Image(BETAS.reshape(6, 4, 3, 12), images.AFFINE), LABELS, RUNS)
    if kind == "cifti":
        mesh = [images.write_mesh(folder / f"{hemi}.surf.gii", *images.flat_mesh(6), hemi) for hemi in "LR"]
        models = images.brain_models({"L": np.ones(36), "R": np.arange(36) < 28}, {"thalamus_left": np.ones((2, 2, 2))})
        path = images.write_dtseries(folder / "a.dtseries.nii", BETAS.T, models)
        return lh.Estimates.from_betas(path, LABELS, RUNS, mesh=mesh)
    parts = {"left": BETAS[:36], "right": BETAS[36:]} if kind == "surface" else {"right": BETAS}
    meshes = {side: InMemoryMesh(*images.flat_mesh(len(part) // 6, 6)) for side, part in parts.items()}
    return lh.Estimates.from_betas(SurfaceImage(meshes, parts), LABELS, RUNS)


@pytest.fixture(scope="module")
def result():
    return lh.analyse(estimates_in("volume"), compare="independent", groupings={"g": [["a"], [1, 2]]}, **SHORT)


@pytest.mark.parametrize(
    ("kind", "form"),
    [("volume", nb.Nifti1Image), ("surface", SurfaceImage), ("hemisphere", SurfaceImage), ("cifti", nb.Cifti2Image)],
)
def test_each_kind_of_space_goes_all_the_way_and_back(tmp_path, kind, form):
    result = lh.analyse(estimates_in(kind, tmp_path), **SHORT)
    loaded = lh.load(result.save(tmp_path / "saved"))
    for one in (result, loaded, pickle.loads(pickle.dumps(loaded))):
        assert isinstance(one.map("partition"), form)
        direction = values(one.map("direction", "b", "a"))
        assert (direction[PATCH] == -1).all()
        assert np.count_nonzero(direction[~PATCH]) < 6
        assert np.array_equal(values(one.map("effect", "a")), values(result.map("effect", "a")))
    assert "<img" in loaded._repr_html_()
    assert loaded.report(tmp_path / "page.html").read_text() == (tmp_path / "saved/report.html").read_text()


def test_groupings_can_be_the_factors_of_a_crossed_design():
    betas = np.random.default_rng(1).normal(size=(72, 12)) + 8 * np.outer(PATCH, [1, 1, 0, 0] * 3)
    estimates = lh.Estimates.from_betas(
        nb.Nifti1Image(betas.reshape(6, 4, 3, 12), images.AFFINE), list("wxyz" * 3), np.arange(12) // 4
    )
    groupings = {"hand": {"left": ["w", "x"], "right": ["y", "z"]}, "digit": [["w", "y"], ["x", "z"]]}
    result = lh.analyse(estimates, groupings=groupings, factors=["hand", "digit"], **SHORT)
    assert result.legend("factors").name[np.median(values(result.map("factors"))[PATCH])] == "hand"


def test_analyse_is_fit_on_the_estimates(result):
    estimates = estimates_in("volume")
    posterior = lh.fit(estimates.effects, estimates.covariances, lh.Graph.from_mask(np.ones((6, 4, 3))), **SHORT)
    np.testing.assert_allclose(values(result.map("separation", "a", "c $x$")), posterior.separation[:, 1], rtol=1e-6)


def test_every_saved_map_is_the_one_that_map_gives(result, tmp_path):
    for path in result.save(tmp_path).glob("*_statmap.nii.gz"):
        about = json.loads(path.with_name(path.name.replace(".nii.gz", ".json")).read_text())
        entities = dict(part.split("-") for part in path.name.split("_")[:-1])
        names = list(about["Grouping"]) or about["ContrastLevels"] * ("contrast" in entities)
        image = result.map(entities["stat"], *names, method=entities.get("desc", "lhmrpf"))
        assert np.array_equal(image.get_fdata(), nb.load(path).get_fdata()), path.name
        assert np.array_equal(image.affine, images.AFFINE)
        assert "percent" not in about["Units"]


def test_a_new_row_of_the_table_gives_a_map_a_file_and_a_figure(result, tmp_path, monkeypatch):
    display = Display("Doubled", views=2, caption="Twice the effect.")
    row = Statistic(
        "doubled", "level", ("Twice the effect.", lambda _, one: 2 * one.posterior.effects), display=display
    )
    monkeypatch.setitem(STATISTICS, row.name, row)
    expected = 2 * values(result.map("effect", "b"))
    assert np.array_equal(values(result.map("doubled", "b")), expected)
    assert np.array_equal(values(nb.load(result.save(tmp_path) / "contrast-b_stat-doubled_statmap.nii.gz")), expected)
    assert 'data-map="doubled-0"' in (tmp_path / "report.html").read_text()


def test_a_signed_map_turns_with_its_pair(result):
    forward, back = (values(result.map("z", *pair, method="independent")) for pair in ("ab", "ba"))
    assert forward[PATCH].min() > 0
    assert np.array_equal(back, -forward)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["effects", "a"], {}, "no map 'effects'. It has: .*effect, "),
        (["effect", "z"], {}, "takes one condition of 'a', 'b', .* was given 'z'"),
        (["decision", "a"], {}, "takes two conditions"),
        (["partition", "a"], {}, "takes no condition"),
        (["z", "a", "b"], {"method": "smoothed"}, "no method 'smoothed'"),
    ],
)
def test_a_map_that_is_not_there_is_explained(result, arguments, options, message):
    with pytest.raises(UsageError, match=message):
        result.map(*arguments, **options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fdr": 5}, UsageError, "fdr must lie between"),
        ({"rate": 0.1}, TypeError, "no keyword 'rate'"),
        ({"compare": ["tfce"]}, UsageError, "no comparison method 'tfce'"),
        ({"factors": ["hand"]}, UsageError, "'hand' is no grouping"),
        ({"compare_fwhm": 6}, UsageError, "compare_fwhm"),
        ({"groupings": {"g": [[0], [7]]}}, UsageError, "groupings must look like"),
        ({"groupings": {"g": {"x": "a", "y": "z"}}}, UsageError, "'z'"),
    ],
)
def test_a_bad_keyword_is_named(options, error, message):
    with pytest.raises(error, match=message):
        lh.analyse(estimates_in("volume"), **options)


def test_the_figure_has_the_legends_colours(result):
    figure, legend = result.plot("partition"), result.legend("partition")
    commonest = legend.loc[np.bincount(values(result.map("partition"))[PATCH].astype(int)).argmax()]
    assert to_hex(figure.legends[0].get_patches()[0].get_facecolor()) == commonest["color"]
    drawn = figure.axes[0].images[-1]
    assert to_hex(drawn.to_rgba(np.ma.min(drawn.get_array()))) == commonest["color"]
    figure.canvas.draw()
    pyplot.close(figure)


def test_saving_replaces_nothing_unasked(result, tmp_path):
    other = lh.analyse(estimates_in("volume"), seed=np.int64(3), **SHORT)
    before = contents(result.save(tmp_path / "a"))
    with pytest.raises(OutputError, match="overwrite=True"):
        other.save(tmp_path / "a")
    assert contents(lh.load(tmp_path / "a").save(tmp_path / "a")) == before
    (tmp_path / "a/notes.txt").write_text("mine")
    other.save(tmp_path / "a", overwrite=True)
    assert (tmp_path / "a/notes.txt").exists()
    assert not list((tmp_path / "a").glob("*independent*"))
    with pytest.raises(OutputError, match="did not write"):
        other.save(tmp_path, overwrite=True)


def test_the_apps_folder_opens_by_participant_and_task(tmp_path):
    bids, out = replace(VOLUME, side=4, participants=2, tasks=("tap", "view")).write(tmp_path), tmp_path / "out"
    assert run_app(bids, out, *QUICK) == 0
    opened = lh.load(out, "sub-02", task="view").map("effect", "a")
    assert np.array_equal(values(opened), read_map(out / "sub-02", "task-view_*contrast-a_stat-effect_statmap"))
    for arguments, options, error, message in [
        ([out], {}, UsageError, "Choose one with participant=: '01', '02'"),
        ([out, "01"], {}, UsageError, "several.*task-tap.*task-view"),
        ([out, "01"], {"task": "rest"}, MissingInputError, "no such analyses"),
        ([out, 1], {}, MissingInputError, "no results of 1"),
        ([bids], {}, MissingInputError, "holds no results"),
    ]:
        with pytest.raises(error, match=message):
            lh.load(*arguments, **options)
    assert run_app(bids, out, level="group") == 0
    group = lh.load(out, task="tap")
    assert np.array_equal(values(group.map("prevalence", "a", "b")), replace(VOLUME, side=4).patch)
    assert "not fitted to the group" in group._repr_html_()


@pytest.mark.parametrize("space", ["MNI152NLin2009cAsym", "fsaverage5", "fsLR"])
def test_the_apps_results_of_release_01_open(space):
    found = values(lh.load(FROZEN / "format_1", space=space).map("separation", "a", "b"))
    assert np.array_equal(found, read_map(FROZEN / "format_1", f"space-{space}*_contrast-aVsB_stat-separation_statmap"))


@pytest.mark.parametrize("name", ["voxels", "graph"])
def test_the_fit_folders_of_release_01_open(tmp_path, name):
    """``format_1_fit/`` was written by that release's ``lhmrpf fit``. Never make it again."""
    folder = shutil.copytree(FROZEN / "format_1_fit" / name, tmp_path / name)
    result, before = lh.load(folder), contents(folder)
    with np.load(folder / "posterior.npz") as arrays:
        for found, kept in (
            (result.map("effect", "b"), arrays["effects"][:, 1]),
            (result.map("split"), arrays["split"][:, 0]),
        ):
            assert np.array_equal(found if name == "graph" else values(found), kept.astype("f4"))
    assert "bids-lhmrpf 0.1.0" in result.report(tmp_path / "page.html").read_text()
    with pytest.raises(MissingInputError, match="did not keep the estimates"):
        result.save(folder, overwrite=True)
    assert contents(folder) == before


@pytest.mark.parametrize("module", ["estimates", "analysing", "result"])
def test_the_docstrings_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(import_module(f"bids_lhmrpf.api.{module}"))
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed
