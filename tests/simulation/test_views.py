import numpy as np
import pytest
from nilearn.datasets import load_fsaverage

from bids_lhmrpf.derivatives.records import Background
from bids_lhmrpf.simulation.views import best_views
from bids_lhmrpf.spaces.mesh import Mesh
from bids_lhmrpf.spaces.surface import SurfaceSpace
from bids_lhmrpf.spaces.volume import VolumeSpace


@pytest.mark.parametrize("direction", [1, -1], ids=["stored left to right", "stored right to left"])
def test_the_first_slice_holds_the_interesting_voxel_on_its_own_side_over_the_matching_anatomy(direction):
    space = VolumeSpace.from_affine((8, 8, 8), np.diag([2.0 * direction, 2, 2, 1]))
    node = np.ravel_multi_index((6, 1, 5), (8, 8, 8))
    interest = np.arange(512) == node
    background = Background(255 * interest.reshape(8, 8, 8).astype(np.uint8), space.grid.affine, "anatomy")
    view = best_views(space, np.arange(512), interest, background)[0]
    place = [1, 6 if direction > 0 else 1]
    assert (view.caption, view.sides) == ("z = 10 mm", "LR")
    assert np.argwhere(view.nodes == node).tolist() == [place]
    assert (np.argwhere(view.backdrop == 1) // 3).tolist() == [place]


def test_a_single_slice_is_shown_in_its_own_plane():
    (view,) = best_views(VolumeSpace.from_affine((1, 9, 7), np.eye(4)), np.arange(63), np.zeros(63), None)
    assert np.array_equal(view.nodes, np.arange(63).reshape(9, 7).T)
    assert view.sides == "PA"


def test_a_hemisphere_is_seen_from_outside_with_its_front_marked():
    pial = load_fsaverage("fsaverage5")["pial"].parts
    meshes = [Mesh(side[0].upper(), pial[side].coordinates, pial[side].faces) for side in ("left", "right")]
    places = np.concatenate([mesh.coordinates for mesh in meshes])
    space = SurfaceSpace(meshes, np.ones(len(places), bool))
    views = best_views(space, np.arange(len(places)), np.abs(places[:, 0]) > 45, None)[:2]
    views.sort(key=lambda view: view.caption)
    assert [(view.caption, view.sides) for view in views] == [("left lateral", "AP"), ("right lateral", "PA")]
    for view, side in zip(views, (-1, 1), strict=True):
        seen, columns = places[view.nodes[view.nodes >= 0]], np.nonzero(view.nodes >= 0)[1]
        assert np.median(side * seen[:, 0]) > 40
        assert side * np.corrcoef(columns, seen[:, 1])[0, 1] > 0.99
