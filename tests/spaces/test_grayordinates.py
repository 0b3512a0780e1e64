import re
import subprocess

import nibabel as nib
import numpy as np
import pytest

from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.spaces.opening import open_space, space_from_arrays
from bids_lhmrpf.spaces.regions.resolution import resolve_regions
from tests.support import images

# Rows 0-6 and 7-14 are vertices, 15-22 a cube of thalamus, and 23-26 a square of putamen that touches it.
VOXELS = np.pad(np.repeat([1, 1, 2], 4).reshape(3, 2, 2), 1)
CORTEX = {"L": np.arange(9) >= 2, "R": np.arange(9) != 4}
NUCLEI = {"ThalamusLeft": VOXELS == 1, "PutamenLeft": VOXELS == 2}
MODELS = images.brain_models(CORTEX, NUCLEI)
SERIES = np.random.default_rng(0).normal(1000, 20, (5, 27)).astype(np.float32)
ALL = np.arange(27)
NAMES, COLOURS = {1: "a | b", 2: "a <b> é"}, {1: "#ff0033", 2: "#0000ff"}


@pytest.fixture
def mesh(tmp_path):
    return tuple(images.write_mesh(tmp_path / f"{hemi}.surf.gii", *images.flat_mesh(3), hemi) for hemi in "LR")


@pytest.fixture
def bold(tmp_path):
    return images.write_dtseries(tmp_path / "sub-01/func/sub-01_space-fsLR_bold.dtseries.nii", SERIES, MODELS)


@pytest.fixture
def space(bold, mesh):
    return open_space([[bold]], mesh=mesh)


def test_series_are_read_across_blocks(space, bold):
    series = np.random.default_rng(1).normal(size=(30000, 27)).astype(np.float32)
    images.write_dtseries(bold, series, MODELS)
    sites = np.array([26, 0, 7, 8, 9, 15])
    assert space.volumes([bold]) == 30000
    np.testing.assert_array_equal(space.read_series([bold], sites), series[:, sites])


def test_a_file_with_no_intent_code_is_read(bold, mesh):
    content = bytearray(bold.read_bytes())
    content[504:508] = bytes(4)
    bold.write_bytes(content)
    np.testing.assert_array_equal(open_space([[bold]], mesh=mesh).read_series([bold], ALL), SERIES)


@pytest.mark.parametrize("shuffle", [False, True])
def test_neighbours_stay_within_a_structure(bold, mesh, shuffle):
    rng = np.random.default_rng(0)
    order = np.concatenate([rng.permutation(part) for part in np.split(ALL, [7, 15, 23])]) if shuffle else ALL
    models = MODELS[order]
    space = open_space([[images.write_dtseries(bold, SERIES, models)]], mesh=mesh)
    triangles = [set(face) for face in images.flat_mesh(3)[1]]

    def touch(a, b):
        if models.surface_mask[a]:
            return any({models.vertex[a], models.vertex[b]} <= face for face in triangles)
        return np.abs(models.voxel[a] - models.voxel[b]).sum() == 1

    sites = np.delete(ALL, [3, 17])
    pairs = [[i, j] for i in range(25) for j in range(i + 1, 25) if models.name[sites[i]] == models.name[sites[j]]]
    assert space.graph(sites).edges.tolist() == [pair for pair in pairs if touch(*sites[pair])]
    by_structure = np.searchsorted([7, 15, 23], sites, "right")
    np.testing.assert_allclose(space.smooth(by_structure, sites, 8), by_structure)


def test_areas_and_volumes_never_share_a_region(space):
    cortex, subcortex = resolve_regions(["brain"], space)
    assert (cortex.name, cortex.sites.tolist()) == ("brainCortex", list(range(15)))
    assert (subcortex.name, subcortex.sites.tolist()) == ("brainSubcortex", list(range(15, 27)))
    assert (space.measure(cortex.sites).sum(), space.unit_of(cortex.sites)) == (pytest.approx(8 - 2 / 3 - 1), "mm^2")
    assert (space.measure(subcortex.sites).sum(), space.unit_of(subcortex.sites)) == (96, "mm^3")
    with pytest.raises(ValueError, match="mix"):
        space.unit_of(ALL)


def test_a_slab_that_misses_the_subcortex(bold, mesh):
    space = open_space([[images.write_dtseries(bold, SERIES * (ALL < 14), MODELS)]], mesh=mesh)
    assert [(each.name, each.sites.tolist()) for each in resolve_regions(["brain"], space)] == [("brain", [*range(14)])]


def test_voxels_alone_need_no_mesh(bold):
    space = open_space([[images.write_dtseries(bold, SERIES[:, 15:], MODELS[15:])]])
    assert (space.spacing, space.unit_of(ALL[:12]), space.to_surfaces(ALL[:12], ALL[:12])) == (2, "mm^3", [])
    assert space_from_arrays(space.to_arrays()).same_as(space)


def test_regions_from_every_format(space, tmp_path):
    whole = images.brain_models({"L": np.ones(9, bool)}, {"Other": VOXELS > 0})
    dlabel = images.write_dlabel(tmp_path / "a.dlabel.nii", [1] * 4 + [0] * 5 + [1] * 4 + [0] * 8, whole, {1: "hand"})
    label = images.write_gifti_labels(tmp_path / "rh.label.gii", np.arange(9) > 6)
    mask = images.write_nifti(tmp_path / "tpl-MNI152NLin6Asym_mask.nii", VOXELS == 2)
    regions = resolve_regions([f"a={dlabel}:hand", f"b={label}", f"c={mask}"], space, [], "fsLR")
    expected = {"aCortex": [0, 1], "aSubcortex": [15, 16, 17, 18], "b": [13, 14], "c": [23, 24, 25, 26]}
    assert {region.name: region.sites.tolist() for region in regions} == expected


def test_faulty_runs_are_named(bold, mesh, tmp_path):
    with pytest.raises(MissingInputError, match="--mesh"):
        open_space([[bold]])
    with pytest.raises(DataError, match="has 16 vertices, but the left"):
        open_space([[bold]], mesh=(images.write_mesh(tmp_path / "big.surf.gii", *images.flat_mesh(4)), mesh[1]))
    content, other = bold.read_bytes(), tmp_path / "other.dtseries.nii"
    faults = {
        content[:-8]: "truncated",
        content.replace(b"</Matrix>", b"</Matrox>"): "not valid",
        content.replace(b'IndexCount="7"', b'IndexCount="9"'): "miscounted",
        content.replace(b'Vertices="9"', b'Vertices="5"'): "out of range",
        content.replace(b"2 3 4 5", b"2 2 4 5"): "repeated",
        images.write_nifti(tmp_path / "a.nii", np.ones((2, 2, 2, 5))).read_bytes(): "not a dense CIFTI",
        images.write_dlabel(tmp_path / "a.dlabel.nii", 0 * ALL, MODELS, {}).read_bytes(): "not a time series",
        images.write_dtseries(other, SERIES[:, 1:], MODELS[1:]).read_bytes(): f"not the 27 of {bold}",
    }
    for spoilt, cause in faults.items():
        other.write_bytes(spoilt)
        with pytest.raises(DataError, match=f"{other.name}.*{re.escape(cause)}"):
            open_space([[bold], [other]], mesh=mesh)


def test_outputs_of_a_restored_space(space, tmp_path):
    np.savez(tmp_path / "space.npz", **space.to_arrays())
    restored = space_from_arrays(np.load(tmp_path / "space.npz", allow_pickle=False))
    encoded = restored.encode_map(SERIES[0, 1:], ALL[1:], "effect")
    assert restored.same_as(space) and encoded == space.encode_map(SERIES[0, 1:], ALL[1:], "effect")
    scalars = nib.load(*images.write_encoded(encoded, tmp_path))
    assert scalars.header.get_axis(1) == MODELS and scalars.header.get_axis(0).name == ["effect"]
    assert (encoded[0].extension, scalars.nifti_header["intent_code"]) == (".dscalar.nii", 3006)
    np.testing.assert_array_equal(scalars.get_fdata(), [SERIES[0] * (ALL > 0)])

    labels = nib.load(*images.write_encoded(restored.encode_labels(ALL % 3, ALL, NAMES, COLOURS), tmp_path))
    assert labels.nifti_header["intent_code"] == 3007 and labels.get_fdata().tolist() == [list(ALL % 3)]
    table = labels.header.get_axis(0).label[0]
    assert table == {0: ("???", (1, 1, 1, 0)), 1: ("a | b", (1, 0, 0.2, 1)), 2: ("a <b> é", (0, 0, 1, 1))}


def test_values_for_drawing(space):
    (left, on_left), (_, on_right) = space.to_surfaces(ALL, ALL, outside=-1)
    assert (left.hemi, on_left.tolist()) == ("L", [-1, -1, 0, 1, 2, 3, 4, 5, 6])
    assert on_right.tolist() == [7, 8, 9, 10, -1, 11, 12, 13, 14]
    image = space.to_image(ALL, ALL, outside=-1)
    assert image.get_fdata()[VOXELS > 0].tolist() == list(range(15, 27)) and image.get_fdata()[0, 0, 0] == -1
    np.testing.assert_array_equal(image.affine, images.AFFINE)


def workbench(*arguments):
    done = subprocess.run(["wb_command", *map(str, arguments)], capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return done.stdout


@pytest.mark.external
def test_workbench_reads_cifti_outputs(space, mesh, tmp_path):
    [scalars] = images.write_encoded(space.encode_map(ALL, ALL, "effect"), tmp_path)
    assert "CIFTI - Dense Scalar" in workbench("-file-information", scalars)
    workbench("-cifti-separate", scalars, "COLUMN", "-metric", "CORTEX_RIGHT", tmp_path / "right.func.gii")
    assert nib.load(tmp_path / "right.func.gii").agg_data().tolist() == [7, 8, 9, 10, 0, 11, 12, 13, 14]
    workbench("-cifti-separate", scalars, "COLUMN", "-volume-all", tmp_path / "volume.nii")
    volume = nib.load(tmp_path / "volume.nii")
    assert volume.get_fdata()[VOXELS > 0].tolist() == list(range(15, 27)) and (volume.affine == images.AFFINE).all()

    [labels] = images.write_encoded(space.encode_labels(ALL % 3, ALL, NAMES, COLOURS), tmp_path)
    workbench("-cifti-label-export-table", labels, 1, tmp_path / "table.txt")
    assert (tmp_path / "table.txt").read_text().splitlines() == ["a | b", "1 255 0 51 255", "a <b> é", "2 0 0 255 255"]


@pytest.mark.external
def test_workbench_reads_gifti_outputs_and_agrees_on_areas_and_smoothing(tmp_path):
    ones = np.ones((2, 10242))
    run = [images.write_gifti_series(tmp_path / f"func/hemi-{hemi}_bold.func.gii", ones) for hemi in "LR"]
    space, sites = open_space([run], "fsaverage5"), np.arange(10242)
    surface = images.write_mesh(tmp_path / "L.surf.gii", space.meshes[0].coordinates, space.meshes[0].faces, "L")
    workbench("-surface-vertex-areas", surface, tmp_path / "areas.func.gii")
    np.testing.assert_allclose(space.measure(sites), nib.load(tmp_path / "areas.func.gii").agg_data(), rtol=1e-3)

    noise = np.random.default_rng(0).normal(size=10242)
    left, right = images.write_encoded(space.encode_map(noise, sites, "noise"), tmp_path)
    assert re.search(r"Structure:\s+CortexRight", workbench("-file-information", right))
    workbench("-metric-smoothing", surface, left, 12, tmp_path / "smooth.func.gii", "-fwhm")
    ours, theirs = space.smooth(noise, sites, 12), nib.load(tmp_path / "smooth.func.gii").agg_data()
    assert np.corrcoef(ours, theirs)[0, 1] > 0.97 and ours.std() == pytest.approx(theirs.std(), rel=0.1)

    left, _ = images.write_encoded(space.encode_labels(sites % 3, sites, NAMES, COLOURS), tmp_path)
    workbench("-label-export-table", left, tmp_path / "table.txt")
    assert (tmp_path / "table.txt").read_text().splitlines() == ["a | b", "1 255 0 51 255", "a <b> é", "2 0 0 255 255"]
