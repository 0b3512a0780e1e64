import numpy as np
import pytest

from bids_lhmrpf.derivatives.records import Background
from bids_lhmrpf.simulation.views import best_views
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
