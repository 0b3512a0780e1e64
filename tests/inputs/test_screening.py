"""Places beyond a slab, and runs that repeat another."""

import gzip
from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest
from nilearn.datasets import load_fsaverage
from scipy import ndimage

from bids_lhmrpf.errors import DataError
from tests.support import images
from tests.support.bids_tree import estimate, make_events, write
from tests.support.patch_study import SURFACE

SLAB = (8, 5, 1)  # voxels
COLUMNS = 30  # of the mesh, which has a vertex for each voxel and goes on beyond them


def load(run):
    return nb.load(run.bold).get_fdata(dtype=np.float32)


def fitted(tree, **options):
    plan = tree.plan(**options)
    [found] = estimate(plan, tree.analysis().first_level).values()
    return found


def sample_slab(tree, tmp_path, kind, **interpolation):
    """Resample each run as fMRIPrep does, to a surface or a volume that is longer than the slab."""
    x, y = np.indices((COLUMNS, SLAB[1])).reshape(2, -1)
    for number in (1, 2):
        run = tree.add_run(f"sub-01_task-tap_run-{number}", shape=(*SLAB[:2], 2), noise=1)
        halves = [
            np.array([ndimage.map_coordinates(frame.T, [x + 0.3, y], **interpolation) for frame in half])
            for half in load(run).transpose(2, 3, 1, 0)
        ]
        if kind == "volume":
            write(run.bold, np.stack(halves).reshape(2, -1, COLUMNS, SLAB[1]).transpose(2, 3, 0, 1))
            write(run.mask, np.ones((COLUMNS, SLAB[1], 2), np.uint8))
            continue
        for hemi, series in zip("LR", halves, strict=True):
            name = f"sub-01_task-tap_run-{number}_hemi-{hemi}_space-fsnative_bold.func.gii"
            images.write_gifti_series(run.bold.with_name(name), series)
    if kind == "volume":
        return np.repeat(x, 2), {}
    meshes = [
        images.write_mesh(tmp_path / f"{hemi}.surf.gii", *images.flat_mesh(COLUMNS, SLAB[1]), hemi) for hemi in "LR"
    ]
    return np.tile(x, 2), {"space": "fsnative", "mesh": tuple(meshes)}


@pytest.mark.parametrize("kind", ["volume", "surface"])
@pytest.mark.parametrize(
    ("interpolation", "warning"),
    [
        ({"mode": "grid-constant"}, "of the typical signal"),
        ({"mode": "nearest"}, "copies of one another"),
        ({"mode": "nearest", "order": 0}, "copies of one another"),
    ],
)
def test_nothing_beyond_a_slab_is_fitted(tree, tmp_path, kind, interpolation, warning):
    x, options = sample_slab(tree, tmp_path, kind, **interpolation)
    found = fitted(tree, **options)
    assert x[found.sites].max() <= SLAB[0]
    assert np.isin(np.flatnonzero(x < SLAB[0] - 1), found.sites).all()
    assert found.dropped == round(found.coverage * len(tree.plan(**options).regions[0].sites)) - len(found.sites)
    assert [warning in text for text in found.warnings] == [True]


def test_a_region_wholly_in_the_faint_copy_is_an_error(tree, tmp_path):
    x, _ = sample_slab(tree, tmp_path, "volume", mode="grid-constant")
    beyond = write(tmp_path / "beyond.nii.gz", (x > 8).reshape(COLUMNS, -1, 2).astype(np.uint8))
    with pytest.raises(DataError, match="beyond the field of view"):
        fitted(tree, regions=[f"beyond={beyond}"])


@pytest.mark.parametrize("change", ["shaded", "smoothed", "upsampled", "wrongly modelled"])
def test_true_data_are_kept(tree, change):
    run = tree.add_run(shape=(12, 12, 6), noise=0.01 if change == "wrongly modelled" else 1)
    data = load(run)
    if change == "shaded":  # as under a surface coil
        data *= np.linspace(0.15, 1, 12, dtype=np.float32)[:, None, None, None]
    elif change == "smoothed":
        data = ndimage.gaussian_filter(data, (2.5, 2.5, 2.5, 0))
    elif change == "upsampled":
        data = data[np.ix_(*(np.arange(length) * 2 // 3 for length in data.shape[:3]))]
    else:
        write(run.events, make_events("another run"))
    write(run.bold, data)
    found = fitted(tree)
    assert found.dropped == 0
    assert ["copies of a neighbour" in text for text in found.warnings] == [True] * (change == "upsampled")


@pytest.mark.parametrize("value", [0, np.nan, 20])
def test_a_run_whose_data_lack_much_of_the_brain_is_named(tree, value):
    runs = [tree.add_run(f"sub-01_task-tap_run-{number}") for number in (1, 2, 3)]
    data = load(runs[1])
    data[0] *= value / 1000
    write(runs[1].bold, data)
    found = fitted(tree)
    assert found.dropped == 6
    assert "no usable data in run-2 (33%), and" in found.warnings[-1]


@pytest.mark.parametrize("form", ["bytes", "recompressed"])
def test_a_copied_file_is_refused_before_it_is_read(tree, form):
    first, _, third = (tree.add_run(f"sub-01_task-tap_run-{number}") for number in (1, 2, 3))
    content = first.bold.read_bytes()
    third.bold.write_bytes(content if form == "bytes" else gzip.compress(gzip.decompress(content), 9))
    with pytest.raises(DataError, match=r"run-3\S* is a copy of \S*run-1.*--exclude sub-01_task-tap_run-3\."):
        tree.plan()
    assert len(tree.plan(exclude=("sub-01_task-tap_run-3",)).runs) == 2


@pytest.mark.parametrize(
    "change",
    [
        lambda data: np.round(data * 3).astype(np.int16),
        lambda data: data[..., 4:],
        lambda data: data[..., :-4],
        lambda data: ndimage.gaussian_filter(data, (0.5, 0.5, 0.5, 0)),
    ],
    ids=["rescaled", "without its start", "without its end", "smoothed"],
)
def test_an_altered_copy_is_found_by_its_noise(tree, change):
    data = change(load(tree.add_run("sub-01_task-tap_acq-a", shape=(6, 6, 4), noise=1)))
    write(tree.add_run("sub-01_task-tap_acq-b", shape=(6, 6, 4), volumes=data.shape[3]).bold, data)
    with pytest.raises(DataError, match=r"acq-b\S* has the same noise as \S*acq-a"):
        fitted(tree)


def test_true_runs_with_one_design_are_no_copies_even_if_it_is_wrong(tree):
    for number in range(6):
        run = tree.add_run(f"sub-01_task-tap_run-{number}", events=make_events("same"), shape=(6, 6, 4))
        write(run.events, make_events("wrong"))
    assert len(fitted(tree).effects) == 6


def test_a_slab_is_told_from_its_native_grid_where_the_surface_cannot_show_it(tree, tmp_path):
    study = replace(SURFACE, side=3, runs=1)
    bids = study.write(tmp_path)
    options = {"bids_dir": bids, "mesh": study.flags(bids)[1:]}
    reference = tree.derivatives / "sub-01/func/sub-01_task-tap_run-1_desc-hmc_boldref.nii.gz"
    write(reference, np.ones((90, 90, 60), np.uint8))
    assert tree.plan(**options).warnings == ()
    write(reference, np.ones((90, 90, 20), np.uint8))
    [warning] = tree.plan(**options).warnings
    assert "is a slab, 40 mm thick" in warning


@pytest.mark.parametrize("slices", [8, 60])
def test_blends_of_a_slabs_edge_on_a_folded_surface_draw_a_warning(tree, slices):
    """fMRIPrep 25.1 interpolates with the edge repeated. The cortex is 125 mm high, and the voxels 2.5 mm."""
    run, rng = tree.add_run(volumes=40, events=make_events("short", trials=2)), np.random.default_rng(0)
    noise = 1000 + 10 * rng.standard_normal((40, 60, 76, slices), np.float32)
    for hemi, side in (("L", "left"), ("R", "right")):
        voxels = (load_fsaverage()["white_matter"].parts[side].coordinates + np.array([75, 110, 60])).T / 2.5
        voxels[2] -= 30 - slices / 2
        series = np.array([ndimage.map_coordinates(volume, voxels, order=1, mode="nearest") for volume in noise])
        name = f"sub-01_task-tap_run-1_hemi-{hemi}_space-fsaverage5_bold.func.gii"
        images.write_gifti_series(run.bold.with_name(name), series)
    assert ["copies" in text for text in fitted(tree, space="fsaverage5").warnings] == [True] * (slices == 8)
