import json
import shutil
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bids_lhmrpf as lh
from bids_lhmrpf.cli.tools import main
from bids_lhmrpf.derivatives.stored_fit import load_estimates
from bids_lhmrpf.inputs.given.archive import read_archive
from bids_lhmrpf.inputs.given.image_table import read_images
from bids_lhmrpf.simulation.scenes import Recipe, make_scene
from tests.support.first_levels import write_feat, write_spm
from tests.support.pages import text_of

MASK = np.indices((7, 6, 5)).sum(axis=0) > 1
AFFINE = nib.affines.from_matvec(np.diag([-2.0, 2, 3]), [10, -4, 6])
LEVELS = ["left hand", "right hand", "foot"]
QUICK = ["--preset", "paper", "--iterations", "200", "--burn-in", "100", "--thin", "1", "--nprocs", "1"]
SCENE = make_scene(Recipe(levels=3, runs=2, amplitude=6), MASK, seed=0)
VARIANCES = np.diagonal(SCENE.covariances, axis1=2, axis2=3)
FACES = np.arange(SCENE.graph.nodes - 2)[:, None] + [0, 1, 2]


def expected(effects, covariances, graph):
    return lh.fit(effects, covariances, graph, preset="paper", iterations=200, burn_in=100, thin=1, seed=0)


def write_archive(folder, **changes):
    members = {"effects": SCENE.effects, "covariances": SCENE.covariances, "edges": SCENE.graph.edges} | changes
    np.savez(folder / "in.npz", **{name: value for name, value in members.items() if value is not None})
    return folder / "in.npz"


def write_image(path, values, affine=AFFINE):
    volume = np.zeros(MASK.shape)
    volume[MASK] = values
    nib.Nifti1Image(volume, affine).to_filename(path)
    return path.name


@pytest.fixture
def table(tmp_path):
    lines = ["run\tlevel\teffect\tvariance"]
    for run, level in np.ndindex(2, 3):
        effect = write_image(tmp_path / f"cope{run}{level}.nii.gz", SCENE.effects[run, :, level])
        variance = write_image(tmp_path / f"varcope{run}{level}.nii.gz", VARIANCES[run, :, level])
        lines.append(f"{run + 1}\t{LEVELS[level]}\t{effect}\t{variance}")
    (tmp_path / "images.tsv").write_text("\n".join(lines) + "\n")
    return tmp_path / "images.tsv"


@pytest.mark.parametrize(
    ("changes", "graph"),
    [
        ({}, SCENE.graph),
        ({"edges": None, "mask": MASK}, SCENE.graph),
        ({"edges": None, "faces": FACES}, lh.Graph.from_mesh(FACES)),
        ({"edges": []}, lh.Graph.from_edges(SCENE.graph.nodes, [])),
    ],
    ids=["edges", "mask", "faces", "no edges"],
)
def test_arrays_give_the_result_of_the_python_function(tmp_path, changes, graph):
    source, out = write_archive(tmp_path, **changes), tmp_path / "out"
    assert main(["fit", source, out, "--grouping", "side", "a=1", "b=3", *QUICK]) == 0
    stored, posterior = np.load(out / "posterior.npz"), expected(SCENE.effects, SCENE.covariances, graph)
    assert np.array_equal(stored["separation"], posterior.separation)
    assert np.array_equal(stored["labels"], posterior.decide().labels)
    assert stored["pairs"].tolist() == [[0, 1], [0, 2], [1, 2]]
    np.testing.assert_allclose(stored["split"][:, 0], posterior.separation[:, 1])
    legend = pd.read_table(out / "seg-partition_dseg.tsv", index_col="name")
    assert legend.loc["1 2 3", "nodes"] == (~stored["labels"].any(axis=1)).sum()


def test_images_give_maps_on_their_grid_and_say_that_levels_are_uncorrelated(table, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["fit", table, out, *QUICK]) == 0
    posterior = expected(SCENE.effects, VARIANCES[..., None] * np.eye(3), SCENE.graph)
    image = nib.load(out / "contrast-leftHandVsFoot_stat-separation_statmap.nii.gz")
    np.testing.assert_allclose(image.get_fdata()[MASK], posterior.separation[:, 1], atol=1e-6)
    assert np.array_equal(image.affine, AFFINE)
    assert not image.get_fdata()[~MASK].any()
    volumes = pd.read_table(out / "desc-volumes_table.tsv").set_index("name")
    assert volumes.loc["foot", "volume_mm3"] == 12 * volumes.loc["foot", "voxels"] > 0
    logged = capsys.readouterr().err
    assert all(text in logged for text in ("uncorrelated", *posterior.warnings))
    assert "uncorrelated" in json.loads((out / "lhmrpf.json").read_text())["results"]["warnings"][0]


def test_one_run_with_variances_and_an_affine(tmp_path):
    members = {"effects": SCENE.effects[0], "variances": VARIANCES[0], "mask": MASK, "affine": AFFINE}
    estimates = read_archive(write_archive(tmp_path, covariances=None, edges=None, levels=LEVELS, **members))
    assert np.array_equal(estimates.covariances[0, 5], np.diag(VARIANCES[0, 5]))
    assert np.array_equal(estimates.context.space.mask(estimates.sites), MASK)
    assert estimates.levels == tuple(LEVELS)


def test_a_table_from_a_spreadsheet_with_rows_in_another_order_reads_the_same(table):
    header, *rows = table.read_text().replace("\t", ";").splitlines()
    rows = [*rows[:3], "02" + rows[5][1:], "2.0" + rows[3][1:], "\uff12" + rows[4][1:]]
    table.write_bytes("\r\n".join([header.title(), *rows]).encode("utf-16"))
    assert np.array_equal(read_images(table).effects, SCENE.effects)


def test_a_guessed_code_page_is_reported(table):
    table.write_bytes(table.read_text().replace("foot", "fuß").encode("cp1252"))
    assert read_images(table).warnings[1].endswith("save it as UTF-8: fuß.")


def test_a_missing_row_is_a_run_that_lacks_the_level(table, tmp_path):
    table.write_text("\n".join(table.read_text().splitlines()[:-1]))
    estimates = read_images(table)
    assert np.isnan(estimates.effects).all(axis=1).tolist() == [[False] * 3, [False, False, True]]
    assert "run-2 has no estimate of foot" in estimates.warnings[1]
    assert main(["fit", table, tmp_path / "out", *QUICK]) == 0


def test_bad_voxels_are_dropped_and_counted_within_the_mask(table, tmp_path):
    nodes = np.arange(SCENE.graph.nodes)
    write_image(tmp_path / "cope11.nii.gz", np.where(nodes == 3, np.nan, SCENE.effects[1, :, 1]))
    write_image(tmp_path / "varcope12.nii.gz", np.where(nodes == 4, 0, VARIANCES[1, :, 2]))
    write_image(tmp_path / "mask.nii.gz", nodes < 50)
    estimates = read_images(table, mask=tmp_path / "mask.nii.gz")
    assert np.array_equal(estimates.effects, np.delete(SCENE.effects[:, :50], [3, 4], axis=1))
    assert estimates.warnings[1].startswith("2 voxel")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"effects": None, "betas": SCENE.effects}, "called effects. It holds: covariances, edges, betas"),
        ({"variances": VARIANCES}, "just one member called covariances or variances"),
        ({"edges": None}, "edges or faces or mask"),
        ({"covariances": VARIANCES}, "but its effects need"),
        ({"effects": SCENE.effects.mT, "covariances": None, "variances": VARIANCES.mT}, "2 to 16 levels"),
        ({"effects": SCENE.effects.astype(complex)}, "real numbers"),
        ({"edges": SCENE.graph.edges + 1}, f"names node {SCENE.graph.nodes}"),
        ({"edges": None, "mask": np.ones((3, 3))}, "mask gives 9 nodes"),
        ({"covariances": -SCENE.covariances}, "node 0"),
        ({"levels": ["a", "b"]}, "one name for each"),
        ({"levels": ["a", "b", "A"]}, "Rename it in"),
        ({"levels": np.array(LEVELS, object)}, "never unpickled"),
        ({"affine": AFFINE}, "beside a 3D mask"),
    ],
)
def test_a_bad_archive_is_an_error_that_names_it(tmp_path, capsys, changes, message):
    assert main(["fit", write_archive(tmp_path, **changes), tmp_path / "out", *QUICK]) == 65
    error = capsys.readouterr().err
    assert message in error
    assert "in.npz" in error


@pytest.mark.parametrize(
    ("old", "new", "code", "message"),
    [
        ("effect\tvariance", "variance\teffect", 65, "columns swapped"),
        ("\tvariance", "\tse", 65, "no column 'variance'"),
        ("run\t", "session\t", 65, "line 5: level 'left hand' repeats line 2"),
        ("\tcope12", "\tcope11", 65, "line 7: effect 'cope11.nii.gz' repeats line 6"),
        ("varcope12", "cope12", 65, "also the row's effect"),
        ("2\tfoot", "\tfoot", 65, "line 7: run '' has no value"),
        ("2\tfoot", "#REF!\tfoot", 65, "line 7: run '#REF!' has no value"),
        ("varcope12", "absent", 66, "absent.nii.gz does not exist"),
        ("varcope12", "moved", 65, "one grid"),
        ("varcope12", "series", 65, "one 3D volume"),
        ("varcope12", "zeros", 65, "no voxel is left"),
    ],
)
def test_a_bad_table_is_an_error_that_names_the_cause(table, tmp_path, capsys, old, new, code, message):
    write_image(tmp_path / "moved.nii.gz", 1, np.eye(4))
    write_image(tmp_path / "zeros.nii.gz", 0)
    nib.Nifti1Image(np.ones((*MASK.shape, 2)), AFFINE).to_filename(tmp_path / "series.nii.gz")
    table.write_text(table.read_text().replace(old, new))
    assert main(["fit", table, tmp_path / "out", *QUICK]) == code
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_changed_image_is_noticed(table, tmp_path):
    words = ["fit", table, *QUICK, tmp_path / "out"]
    assert [main(words), main(words)] == [0, 0]
    write_image(tmp_path / "cope00.nii.gz", 1)
    assert [main(words), main([*words, "--overwrite"])] == [73, 0]


def test_variances_may_be_left_out_of_the_table(table, tmp_path):
    table.write_text("\n".join(line.rpartition("\t")[0] for line in table.read_text().splitlines()))
    assert main(["fit", table, tmp_path / "out", *QUICK]) == 0
    effects, covariances = load_estimates(tmp_path / "out/desc-mask_fit.npz")
    assert np.array_equal(effects, SCENE.effects)
    differences = np.diff(SCENE.effects[..., 0] - SCENE.effects[..., 1], axis=0)
    assert np.mean(covariances @ [1, -1, 0] @ [1, -1, 0]) == pytest.approx(np.square(differences).mean() / 2, rel=0.2)
    assert "estimated from their scatter" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("given", "package"), [("glm/SPM.mat", "SPM"), ("glm", "SPM"), ("feats", "FSL"), ("feats/*", "FSL")]
)
def test_another_packages_folder_gets_a_report_that_says_where_it_came_from(tmp_path, given, package):
    write_spm(tmp_path / "glm", [["a*bf(1)", "b*bf(1)", "c*bf(1)"]] * 2)
    for run in (2, 10):
        write_feat(tmp_path / f"feats/run{run}.feat", {"a": [1, 0, 0], "b": [0, 1, 0], "c": [0, 0, 1]}, run)
    sources, out = sorted(tmp_path.glob(given)), tmp_path / "out"
    assert main(["fit", *sources, out, *QUICK, "--levels", "c", "ab=a,b", "--compare", "independent", "smoothed"]) == 0
    page = text_of((out / "report.html").read_text())
    assert all(text in page for text in (package, "2 runs", "ab was the mean of a, b", "Smoothed tests"))
    assert not any(text in page for text in ("signal change", "AR(1)", "fMRIPrep", "preprocessed", str(tmp_path)))
    assert package in json.loads((out / "contrast-c_stat-effect_statmap.json").read_text())["Units"]
    z = nib.load(out / "contrast-cVsAb_stat-z_desc-independent_statmap.nii.gz").get_fdata()
    assert np.array_equal(z, lh.load(out).map("z", "c", "ab", method="independent").get_fdata())
    assert main(["fit", *sources, out, *QUICK]) == 73


@pytest.mark.parametrize(
    ("folders", "message"),
    [
        (["sub-01/run1.feat", "sub-02/run1.feat"], "several participants"),
        (["run1.feat", "run1+.feat"], "repeats the run of"),
        (["notes"], "holds no SPM.mat and no .feat folder"),
    ],
)
def test_a_folder_that_is_not_one_persons_runs_is_refused(tmp_path, capsys, folders, message):
    for name in folders:
        (tmp_path / "in" / name).mkdir(parents=True)
    assert main(["fit", tmp_path / "in", tmp_path / "out"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ({"effects": (1000, 10**8, 4)}, "more than it holds"),
        ({"effects": (2, 10**5, 3)}, "but its effects need"),
        ({"edges": (1_500_000, 2)}, "too much for 206 nodes"),
    ],
)
def test_an_archive_is_judged_by_its_headers(tmp_path, capsys, monkeypatch, shapes, message):
    ((name, shape),) = shapes.items()
    path = write_archive(tmp_path, **{name: None})
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(f"{name}.npy", "w") as member,
    ):
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": shape})
        member.write(bytes(min(8 * np.prod(shape), 2**25)))
    monkeypatch.setattr(np.lib.npyio.NpzFile, "__getitem__", lambda *_: pytest.fail("a member was expanded"))
    assert main(["fit", path, tmp_path / "out"]) == 65
    assert message in capsys.readouterr().err


def test_the_command_of_a_release_01_folder_still_runs_in_it(tmp_path):
    frozen = Path(__file__).parents[1] / "derivatives/format_1_fit"
    out = shutil.copytree(frozen / "voxels", tmp_path / "out")
    assert main(["fit", frozen / "voxels.npz", out, "--grouping", "kind", "x=a", "y=b,c", *QUICK]) == 0
    with np.load(frozen / "voxels/posterior.npz") as old, np.load(out / "posterior.npz") as new:
        assert {name: old[name].shape for name in old}.items() <= {name: new[name].shape for name in new}.items()
    assert {path.name for path in (frozen / "voxels").iterdir()} <= {path.name for path in out.iterdir()}
