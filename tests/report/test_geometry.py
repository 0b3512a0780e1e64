import itertools

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from nilearn.datasets import load_fsaverage
from scipy.spatial.transform import Rotation

from bids_lhmrpf.analysis.context import Background
from bids_lhmrpf.report.drawing import raster
from bids_lhmrpf.report.drawing.geometry import Geometry, most_telling
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.surface.vertices import SurfaceSpace
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support import images

TILT = Rotation.from_euler("xyz", [20, -10, 15], degrees=True).as_matrix()
STORED = {
    "upright": np.eye(3),
    "flipped": np.diag([-1, 1, 1]),
    "all flipped": -np.eye(3),
    "permuted": np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]]),
    "oblique": TILT,
    "oblique and permuted": TILT @ np.array([[0, -1, 0], [0, 0, 1], [1, 0, 0]]),
}


@pytest.mark.parametrize("directions", STORED.values(), ids=STORED)
def test_a_left_front_top_voxel_is_drawn_there_over_its_own_anatomy(directions):
    shape, matrix = (15, 13, 11), directions @ np.diag([2, 2.5, 3])
    affine = from_matvec(matrix, -matrix @ (np.array(shape) - 1) / 2)
    places = apply_affine(affine, np.argwhere(np.ones(shape)))
    node = np.linalg.norm(places - [-9, 8, 7], axis=1).argmin()
    distances = np.linalg.norm(
        np.moveaxis(np.indices((41, 41, 41)), 0, -1) * [1, -1, 1] + [-20, 20, -20] - places[node], axis=-1
    )
    spot = Background(
        (255 / (1 + distances)).astype(np.uint8), from_matvec(np.diag([1, -1, 1]), [-20, 20, -20]), "anatomy"
    )

    geometry = Geometry(VolumeSpace.from_affine(shape, affine), np.arange(len(places)), spot)
    views = geometry.views(np.arange(len(places)) == node)
    assert [view.sides for view in views] == ["LR", "LR", "PA"]
    assert geometry.place(node) == "{}, {}, {} mm".format(*places[node].round().astype(int))
    for view in views:
        ((row, column),) = np.argwhere(view.nodes == node)
        rows, columns = view.nodes.shape
        assert row > rows / 2
        assert (column < columns / 2) == (view.sides == "LR")
        brightest = np.unravel_index(view.backdrop.argmax(), view.backdrop.shape)
        assert (np.array(brightest) * rows // len(view.backdrop)).tolist() == [row, column]


def test_slices_are_captioned_in_mm_and_keep_the_voxels_proportions():
    space = VolumeSpace.from_affine((8, 8, 8), from_matvec(np.diag([-1, 2, 4]), [10, 20, 30]))
    views = Geometry(space, np.arange(512), None).views(np.arange(512) == np.ravel_multi_index((6, 1, 5), (8, 8, 8)))
    assert [(view.caption, view.ratio) for view in views] == [
        ("z = 50 mm", 0.5),
        ("y = 22 mm", 0.25),
        ("x = 4 mm", 0.5),
    ]


def test_a_single_slice_is_shown_in_its_own_plane():
    (view,) = Geometry(VolumeSpace.from_affine((1, 9, 7), np.eye(4)), np.arange(63), None).views(np.zeros(63))
    assert np.array_equal(view.nodes, np.arange(63).reshape(9, 7).T)
    assert view.sides == "PA"


def test_a_small_cluster_gets_a_slice_beside_a_large_one():
    large, small = np.zeros((2, 40, 40, 40), bool)
    large[5:15, 5:15, 5:15] = small[30:34, 30:34, 30:34] = True
    space = VolumeSpace.from_affine(large.shape, np.diag([2, 2, 2, 1]))
    views = Geometry(space, np.arange(large.size), None).views((large | small).ravel())
    assert all(any(cluster.ravel()[view.seen].any() for view in views) for cluster in (large, small))


@pytest.mark.parametrize("inflated", [False, True])
def test_each_view_of_the_cortex_shows_the_side_that_it_names(inflated, tmp_path):
    template = load_fsaverage(data_dir=tmp_path)
    meshes = [
        Mesh(
            side[0].upper(),
            pial.coordinates,
            pial.faces,
            template["inflated"].parts[side].coordinates if inflated else None,
        )
        for side, pial in template["pial"].parts.items()
    ]
    places = np.concatenate([mesh.coordinates for mesh in meshes])
    geometry = Geometry(SurfaceSpace(meshes, np.ones(len(places), bool)), np.arange(len(places)), None)
    views = {view.caption: view for view in geometry.surfaces}
    middles = {caption: np.median(places[view.seen], axis=0) for caption, view in views.items()}
    assert middles["left lateral"][0] < -35 < -20 < middles["left medial"][0] < 0
    assert middles["right lateral"][0] > 35 > 20 > middles["right medial"][0] > 0
    assert middles["dorsal"][2] > 30 > 0 > middles["ventral"][2]
    for view in views.values():
        rows, columns = np.nonzero(view.nodes >= 0)
        x, y, z = places[view.nodes[rows, columns]].T
        rightward, upward = {"LR": (x, y), "RL": (-x, y), "PA": (y, z), "AP": (-y, z)}[view.sides]
        assert min(np.corrcoef(columns, rightward)[0, 1], np.corrcoef(rows, upward)[0, 1]) > 0.9
    assert most_telling(geometry.surfaces, places[:, 0] > 55, 1)[0].caption == "right lateral"
    assert geometry.place(10242 + 7) == "right vertex 7"


def test_flat_sheets_are_shown_once_with_every_vertex():
    meshes = [Mesh(hemi, *images.flat_mesh(6)) for hemi in "LR"]
    (view,) = Geometry(SurfaceSpace(meshes, np.ones(72, bool)), np.arange(72), None).surfaces
    assert view.seen.tolist() == list(range(72))
    assert np.nonzero((view.nodes >= 0) & (view.nodes < 36))[1].max() < np.nonzero(view.nodes >= 36)[1].min()


def test_the_depth_buffer_agrees_with_solving_for_each_pixel(monkeypatch):
    monkeypatch.setattr(raster, "_BATCH", 200)
    points, faces = np.random.default_rng(0).uniform(0, 15, (36, 3)), np.arange(36).reshape(12, 3)
    front, back = raster.rasterise(points, faces, (16, 16))
    for row, column in itertools.product(range(16), repeat=2):
        weights = [np.linalg.solve([*points[face, :2].T, np.ones(3)], [column, row, 1]) for face in faces]
        depths = {index: one @ points[faces[index], 2] for index, one in enumerate(weights) if one.min() >= 0}
        assert front.faces[row, column] == max(depths, key=depths.get, default=-1)
        assert back.faces[row, column] == min(depths, key=depths.get, default=-1)
