import base64
import re
import tracemalloc
import zlib

import nibabel as nib
import numpy as np
import pytest
from nilearn.datasets import load_fsaverage

from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.opening import open_space, space_from_arrays
from bids_lhmrpf.spaces.regions.resolution import resolve_regions
from tests.support import images

MESHES = {"L": images.flat_mesh(4, 3, step=2), "R": images.flat_mesh(5, 3, step=2)}
SERIES = np.random.default_rng(0).normal(1000, 20, (6, 27)).astype(np.float32)
SITES = np.array([0, 4, 11, 12, 13, 26])


def write_run(folder, series=SERIES, left=12, run=1, space="fsnative", **options):
    return [
        images.write_gifti_series(
            folder / f"func/sub-01_run-{run}_hemi-{hemi}_space-{space}_bold.func.gii", part, **options
        )
        for hemi, part in zip("LR", np.split(series, [left], axis=1), strict=True)
    ]


def write_meshes(folder, name="sub-01_hemi-{}_midthickness.surf.gii", scale=1):
    return tuple(
        images.write_mesh(folder / name.format(hemi), scale * points, faces, hemi)
        for hemi, (points, faces) in MESHES.items()
    )


@pytest.fixture
def subject(tmp_path):
    write_meshes(tmp_path / "sub-01" / "anat")
    return tmp_path / "sub-01"


@pytest.fixture
def space(subject):
    return open_space([write_run(subject)])


def sites_of(spec, space):
    [region] = resolve_regions([spec], space, [], "fsnative")
    return region.sites.tolist()


@pytest.mark.parametrize("encoding", ["B64GZ", "B64BIN", "ASCII"])
def test_series_run_left_then_right(subject, encoding):
    files = write_run(subject, encoding=encoding)[::-1]
    space = open_space([files])
    assert (space.size, space.volumes(files)) == (27, 6)
    np.testing.assert_allclose(space.read_series(files, SITES[::-1]), SERIES[:, SITES[::-1]], rtol=1e-7)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_series_in_one_array(subject, order):
    files = write_run(subject)
    array = nib.gifti.GiftiDataArray(SERIES[:, :12].T, ordering=order)
    nib.GiftiImage(darrays=[array]).to_filename(files[0])
    np.testing.assert_array_equal(open_space([files]).read_series(files, SITES), SERIES[:, SITES])


def test_big_endian_arrays(subject):
    files = write_run(subject, SERIES.byteswap())
    for path in files:
        path.write_text(path.read_text().replace("LittleEndian", "BigEndian"))
    np.testing.assert_array_equal(open_space([files]).read_series(files, SITES), SERIES[:, SITES])


BOMB = base64.b64encode(zlib.compress(bytes(2**25))).decode()
FAULTS = {
    "empty": (lambda text: "", "0 bytes"),
    "cut": (lambda text: text[:-300], "ends early"),
    "other format": (lambda text: "<html/>", "not a GIFTI"),
    "broken XML": (lambda text: text.replace("</Data>", "", 1), "not valid GIFTI"),
    "many arrays": (lambda text: text.replace('Arrays="6"', 'Arrays="999999999"'), "999,999,999 arrays"),
    "many vertices": (lambda text: text.replace('Dim0="12"', 'Dim0="99999999999"'), "past the limit"),
    "bomb": (lambda text: re.sub("<Data>[^<]*", f"<Data>{BOMB}", text, count=1), "size that it claims"),
    "scrambled": (lambda text: re.sub("(?<=<Data>.{8}).{8}", "A" * 8, text, count=1), "damaged"),
    "external": (lambda text: text.replace("GZipBase64Binary", "ExternalFileBinary"), "-gifti-convert"),
    "lost array": (lambda text: re.sub("<DataArray.*?</DataArray>", "", text, count=1, flags=re.S), "6 arrays"),
}


@pytest.mark.parametrize(("spoil", "cause"), FAULTS.values(), ids=FAULTS)
def test_faulty_series_are_named_in_little_memory(subject, spoil, cause):
    files = write_run(subject)
    files[0].write_text(spoil(files[0].read_text()))
    tracemalloc.start()
    with pytest.raises(DataError, match=f"{files[0].name}.*{cause}"):
        open_space([files]).read_series(files, SITES)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2**20


def test_runs_that_do_not_fit_together(subject):
    first, short = write_run(subject), write_run(subject, SERIES[:5], run=2)
    with pytest.raises(MissingInputError, match="no partner for the right"):
        open_space([first[:1]])
    with pytest.raises(DataError, match=r"6 volumes, but .* has 5"):
        open_space([[first[0], short[1]]])
    with pytest.raises(DataError, match=r"run-1.* 12 vertices, and .*run-3.* 13"):
        open_space([first, write_run(subject, left=13, run=3)])
    with pytest.raises(DataError, match="different formats"):
        open_space([first, [subject / "bold.nii.gz"]])


def test_hemispheres_are_separate_graphs_measured_in_square_millimetres(space):
    sites = np.arange(27)
    expected = Graph.from_mesh(np.vstack([MESHES["L"][1], MESHES["R"][1] + 12]))
    np.testing.assert_array_equal(space.graph(sites).edges, expected.edges)
    assert space.graph(SITES).edges.tolist() == [[3, 4]]
    assert (space.measure(sites).sum(), space.unit_of(sites)) == (pytest.approx(6 * 4 + 8 * 4), "mm^2")
    np.testing.assert_allclose(space.smooth(sites < 12, sites, 10), sites < 12)
    assert space.mask(sites) is None and space.to_image(sites, sites) is None


def test_the_medial_wall_and_unsampled_vertices_are_left_out(subject):
    images.write_gifti_labels(subject / "anat/sub-01_hemi-L_desc-cortex_mask.label.gii", np.arange(12) > 0)
    images.write_gifti_series(subject / "anat/sub-01_hemi-R_thickness.shape.gii", 2.5 * (np.arange(15) > 0)[None])
    one, two = SERIES.copy(), SERIES.copy()
    one[:, [1, 2, 3]], two[:, [1, 2]] = (0, np.nan, 0), (0, np.nan)
    [brain] = resolve_regions(["brain"], open_space([write_run(subject, one), write_run(subject, two, run=2)]))
    assert set(range(27)) - set(brain.sites) == {0, 1, 2, 3, 12}
    assert brain.coverage == 22 / 23


def test_where_native_meshes_come_from(tmp_path):
    def area(mesh=None):
        space = open_space([files], "fsnative", mesh)
        return space.measure(np.arange(27)).sum() / 56, len(space.sources)

    subject = tmp_path / "sub-01"
    files = write_run(subject / "ses-2")
    write_meshes(subject / "anat", "sub-01_hemi-{}_space-fsLR_den-32k_midthickness.surf.gii")
    with pytest.raises(MissingInputError, match=r"hemi-L_midthickness\.surf\.gii\. Give the meshes with --mesh"):
        area()
    write_meshes(subject / "anat", "sub-01_hemi-{}_smoothwm.surf.gii", 1)
    write_meshes(subject / "anat", "sub-01_hemi-{}_pial.surf.gii", 3)
    assert area() == (pytest.approx(4), 4)
    write_meshes(subject / "ses-1/anat", "sub-01_ses-1_hemi-{}_midthickness.surf.gii", 3)
    assert area() == (pytest.approx(9), 2)
    write_meshes(subject / "ses-2/anat", "sub-01_ses-2_hemi-{}_midthickness.surf.gii", 4)
    assert area() == (pytest.approx(16), 2)
    assert area(write_meshes(tmp_path, "{}.surf.gii", 5)) == (pytest.approx(25), 2)


def test_meshes_that_do_not_match(subject, tmp_path):
    files, (left, right) = write_run(subject), write_meshes(tmp_path)
    with pytest.raises(DataError, match="give the left one first"):
        open_space([files], mesh=(right, left))
    other = images.write_mesh(tmp_path / "other.surf.gii", *images.flat_mesh(4))
    with pytest.raises(DataError, match=rf"other\.surf\.gii has 16 vertices, .*{files[1].name} has 15"):
        open_space([files], mesh=(left, other))


def test_fsaverage5_needs_no_download(tmp_path):
    space = open_space([write_run(tmp_path, np.ones((2, 20484)), 10242, space="fsaverage5")])
    reference = load_fsaverage(data_dir=tmp_path)
    for mesh, side in zip(space.meshes, ("left", "right"), strict=True):
        white, pial, inflated = (reference[name].parts[side] for name in ("white_matter", "pial", "inflated"))
        np.testing.assert_allclose(mesh.coordinates, (white.coordinates + pial.coordinates) / 2, atol=1e-4)
        assert np.array_equal(mesh.faces, pial.faces) and np.array_equal(mesh.inflated, inflated.coordinates)
    [brain] = resolve_regions(["brain"], space)
    wall = np.delete(np.vstack([mesh.coordinates for mesh in space.meshes]), brain.sites, axis=0)
    assert len(wall) > 500 and np.median(np.abs(wall[:, 0])) < 10  # mm from the midline


def test_standard_meshes_come_from_templateflow(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    files = write_run(tmp_path / "sub-01", np.ones((2, 64984)), 32492, space="fsLR")
    with pytest.raises(MissingInputError, match=r"--mesh LEFT RIGHT(?s:.*)api\.get\('fsLR', density='32k'"):
        open_space([files])
    for hemi in "LR":
        stem = tmp_path / "tpl-fsLR/tpl-fsLR"
        images.write_mesh(
            stem.with_name(f"tpl-fsLR_den-32k_hemi-{hemi}_midthickness.surf.gii"), *images.flat_mesh(8123, 4)
        )
        wall = stem.with_name(f"tpl-fsLR_hemi-{hemi}_den-32k_desc-nomedialwall_dparc.label.gii")
        images.write_gifti_labels(wall, np.arange(32492) >= 100)
    space = open_space([files])
    assert space.measure(np.arange(space.size)).sum() == pytest.approx(2 * 8122 * 3)
    warnings = []
    assert len(resolve_regions(["brain"], space, warn=warnings.append)[0].sites) == 64984 - 200
    assert not warnings
    wall.unlink()
    assert len(resolve_regions(["brain"], open_space([files]), warn=warnings.append)[0].sites) == 64984 - 100
    [warning] = warnings
    assert re.search(r"medial wall.*api\.get\('fsLR', density='32k', desc='nomedialwall', suffix='dparc'\)", warning)
    zeroed = write_run(tmp_path / "sub-01", np.ones((2, 1)) * (np.arange(64984) < 62000), 32492, space="fsLR")
    resolve_regions(["brain"], open_space([zeroed]), warn=warnings.append)
    assert len(warnings) == 1


def test_gifti_regions(space, tmp_path):
    left = images.write_gifti_labels(tmp_path / "a.label.gii", np.arange(12) // 4, {1: "knob", 2: "wall"}, "L")
    right = images.write_gifti_labels(tmp_path / "b.R.label.gii", np.arange(15) // 5, {2: "Knob"})
    assert sites_of(f"r={right}:1", space) == [17, 18, 19, 20, 21]
    assert sites_of(f"r={left}", space) == list(range(4, 12))
    assert sites_of(f"r={left},{right}:knob", space) == [4, 5, 6, 7, 22, 23, 24, 25, 26]
    with pytest.raises(DataError, match="Did you mean knob"):
        sites_of(f"r={left}:knop", space)


def test_annotation_regions(space, tmp_path):
    names = ["unknown", "precentral", "postcentral"]
    left = images.write_annot(tmp_path / "lh.aparc.annot", [-1, 0, 1, 2] * 3, names)
    right = images.write_annot(tmp_path / "rh.aparc.annot", [1] + [0] * 14, names)
    assert sites_of(f"r={left},{right}:precentral", space) == [2, 6, 10, 12]
    assert sites_of(f"r={images.write_annot(tmp_path / 'lh.annot', [-1, 0, 1] * 4, ['hand', 'foot'])}:hand", space) == [
        1,
        4,
        7,
        10,
    ]
    assert sites_of(f"r={left}:2", space) == [3, 7, 11]
    assert sites_of(f"r={left}", space) == [2, 3, 6, 7, 10, 11]
    for content in (left.read_bytes()[:-30], left.read_bytes()[:50], b"\x7f\xff\xff\xff" * 9):
        right.write_bytes(content)
        with pytest.raises(DataError, match=r"rh\.aparc\.annot is truncated or damaged"):
            sites_of(f"r={right}", space)


def test_dlabel_regions(space, tmp_path):
    models = images.brain_models({"L": np.arange(12) > 8, "R": np.arange(15) < 2})
    path = images.write_dlabel(tmp_path / "a.dlabel.nii", [1, 2, 1, 2, 1], models, {1: "one", 2: "two"})
    assert sites_of(f"r={path}:one", space) == [9, 11, 13]


def test_regions_that_cannot_lie_on_the_surface(space, tmp_path):
    faults = {
        images.write_gifti_labels(tmp_path / "a.label.gii", [1] * 12): "which hemisphere",
        images.write_gifti_labels(tmp_path / "lh.label.gii", [1] * 15): "15 vertices in the left",
        images.write_gifti_labels(tmp_path / "space-fsaverage_hemi-L.label.gii", [1] * 12): "lies in the space",
        images.write_gifti_series(tmp_path / "lh.func.gii", SERIES[:, :12]): "single map",
        images.write_nifti(tmp_path / "mask.nii", np.ones((2, 2, 2))): "is a volume",
    }
    for path, cause in faults.items():
        with pytest.raises(DataError, match=cause):
            sites_of(f"r={path}", space)
    for spec in ("motor", "m=aparcaseg:1024"):
        with pytest.raises(UsageError):
            sites_of(spec, space)


def test_outputs_of_a_restored_space(space, tmp_path):
    np.savez(tmp_path / "space.npz", **space.to_arrays())
    restored = space_from_arrays(np.load(tmp_path / "space.npz", allow_pickle=False))
    encoded = restored.encode_map(SERIES[0, SITES], SITES, "a<b & é")
    assert restored.same_as(space) and encoded == space.encode_map(SERIES[0, SITES], SITES, "a<b & é")
    assert [file[:2] for file in encoded] == [({"hemi": "L"}, ".func.gii"), ({"hemi": "R"}, ".func.gii")]
    maps = [nib.load(path) for path in images.write_encoded(encoded, tmp_path)]
    assert [each.meta["AnatomicalStructurePrimary"] for each in maps] == ["CortexLeft", "CortexRight"]
    assert maps[0].darrays[0].meta["Name"] == "a<b & é"
    expected = SERIES[0] * np.isin(np.arange(27), SITES)
    np.testing.assert_array_equal(np.concatenate([each.agg_data() for each in maps]), expected)

    encoded = restored.encode_labels([1, 1, 2, 2, 2, 1], SITES, {1: "a | b", 2: "c\x0bd"}, {1: "#ff0033", 2: "#000000"})
    right = nib.load(images.write_encoded(encoded, tmp_path)[1])
    assert right.agg_data().tolist() == [2, 2, *[0] * 12, 1]
    assert right.labeltable.get_labels_as_dict() == {0: "???", 1: "a | b", 2: "c d"}
    assert [label.rgba for label in right.labeltable.labels[:2]] == [(1, 1, 1, 0), (1, 0, 0.2, 1)]


def test_spaces_are_the_same_when_their_triangles_are(space, subject, tmp_path):
    files, (left, right) = write_run(subject), write_meshes(tmp_path, scale=2)
    assert space.same_as(open_space([files], mesh=(left, right)))
    images.write_mesh(left, *images.flat_mesh(3, 4))
    assert not space.same_as(open_space([files], mesh=(left, right)))
