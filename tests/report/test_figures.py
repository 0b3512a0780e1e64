import itertools

import numpy as np
import pytest
from scipy import ndimage

from bids_lhmrpf.analysis.maps import STATISTICS
from bids_lhmrpf.analysis.partition_labels import PALETTE
from bids_lhmrpf.analysis.patches import Patches
from bids_lhmrpf.analysis.preference import LEVEL_COLOURS, preference_labels
from bids_lhmrpf.report.drawing.figures import Canvas
from bids_lhmrpf.report.drawing.layers import RISING, ramp
from bids_lhmrpf.report.page import Page
from bids_lhmrpf.report.sections.chapter import build_chapter
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.surface.vertices import SurfaceSpace
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support import images
from tests.support.pages import channels, pixels
from tests.support.stored import AFFINE, SHAPE, make_analysis, two_patches

# Machado, Oliveira and Fernandes's matrices for full protanopia, deuteranopia and tritanopia, on linear RGB.
VISION = {
    "typical": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def chapter_of(analysis, min_cluster=0):
    return build_chapter(Page(1, min_cluster), "fit", analysis)


def canvas_on(space, min_cluster):
    analysis = make_analysis(space, np.zeros((space.size, 4), np.int8))
    return Canvas("fit", analysis, Patches(space, [analysis.sites]), np.ones(space.size), min_cluster)


def cielab(colours, vision):
    rgb = np.array([channels(colour)[:3] for colour in colours]) / 255
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92) @ np.transpose(vision)
    xyz = linear.clip(0, 1) @ np.transpose(
        [[0.4339, 0.3762, 0.1899], [0.2126, 0.7152, 0.0722], [0.0177, 0.1095, 0.8728]]
    )
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISION.values(), ids=VISION)
def test_colours_stay_apart_for_colour_blind_readers(vision):
    for colours in (PALETTE, LEVEL_COLOURS[:8]):
        assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(cielab(colours, vision), 2)) > 15
    assert (np.diff(cielab(ramp(RISING)[::10], vision)[:, 0]) > 0).all()


def test_small_clusters_are_those_that_scipy_finds():
    mask = np.random.default_rng(0).random(SHAPE) < 0.25
    labels = ndimage.label(mask)[0]
    expected = mask & (8 * np.bincount(labels.ravel())[labels] >= 40)
    canvas = canvas_on(VolumeSpace.from_affine(SHAPE, AFFINE), 40)
    assert 0 < expected.sum() < mask.sum()
    assert np.array_equal(canvas.without_small(mask.ravel()), expected.ravel())


def test_on_a_surface_the_limit_is_one_face_of_the_cube():
    space = SurfaceSpace([Mesh(hemi, *images.flat_mesh(8, step=2.0)) for hemi in "LR"], np.ones(128, bool))
    mask = np.isin(np.arange(128), [9, 10, 11, 12, 41, 42, 43])  # of 4 mm^2 each
    assert np.flatnonzero(canvas_on(space, 64).without_small(mask)).tolist() == [9, 10, 11, 12]


@pytest.mark.parametrize(("min_cluster", "small_patch"), [(32, 4), (33, 0)])
def test_the_preference_map_has_the_label_files_colours_in_the_right_places(min_cluster, small_patch):
    analysis = two_patches()
    chapter = chapter_of(analysis, min_cluster)
    colours = {row["name"]: row["color"] for row in preference_labels(analysis)[1]}
    picture = pixels(next(one.overlay for one in chapter.preference.panels if one.view.caption == "z = 3 mm"))
    assert np.argwhere((picture == channels(colours["face"])).all(axis=2)).tolist() == [
        [row, column] for row in (2, 3, 4) for column in (1, 2, 3)
    ]
    assert (picture == channels(colours["house"])).all(axis=2).sum() == small_patch
    assert chapter.preference.hidden == 4 - small_patch


def test_a_map_that_no_common_slice_shows_gets_its_own():
    blocks = np.zeros((30, 30, 30, 3), np.int8)
    blocks[2:14, 2:14, 2:14, 0] = blocks[25, 25, 25, 1] = 1
    analysis = make_analysis(VolumeSpace.from_affine((30, 30, 30), AFFINE), blocks.reshape(-1, 3), levels="abc")
    chapter = chapter_of(analysis)
    panels = chapter.maps[STATISTICS["uniqueness"].display][1].panels
    assert sum((pixels(panel.overlay) == channels(RISING[-1])).all(axis=2).sum() for panel in panels) >= 1
    assert all(panel.backdrop in chapter.canvas.backdrops for panel in panels)


def test_the_leading_slices_show_every_preference_however_small():
    blocks = np.zeros((30, 30, 30, 4), np.int8)
    blocks[1:20, 1:20, 1:20, 0] = blocks[22:24, 22:24, 22:24, 1] = blocks[27:29, 27:29, 27:29, 2] = 1
    analysis = make_analysis(VolumeSpace.from_affine((30, 30, 30), AFFINE), blocks.reshape(-1, 4))
    pictures = [pixels(panel.overlay) for panel in chapter_of(analysis).preference.panels]
    for colour in LEVEL_COLOURS[:3]:
        assert any((picture == channels(colour)).all(axis=2).any() for picture in pictures)


def test_a_region_with_no_finding_is_still_in_the_coverage_figure():
    large, small = np.zeros((2, 30, 30, 30), bool)
    large[2:14, 2:14, 2:14] = small[24:27, 24:27, 24:27] = True
    regions = {"large": np.flatnonzero(large), "small": np.flatnonzero(small)}
    blocks = large.reshape(-1, 1) * np.array([1, 0, 0, 0])
    panels = chapter_of(make_analysis(VolumeSpace.from_affine(large.shape, AFFINE), blocks, regions)).regions.panels
    assert any((pixels(panel.overlay) == channels(PALETTE[1])).all(axis=2).any() for panel in panels)


def test_many_partitions_are_cut_to_the_commonest():
    counts = np.arange(12, 0, -1)
    blocks = np.eye(12, dtype=np.int8)[np.repeat(np.arange(12), counts)]
    space = VolumeSpace.from_affine((78, 1, 1), AFFINE)
    chapter = chapter_of(make_analysis(space, blocks, levels="abcdefghijkl"))
    layer = chapter.partition.layer
    assert layer.counts == [0, *counts[:10], 3, 0]
    assert layer.stops[1:11] == PALETTE[:10]
    assert (chapter.partitions[2].blocks[0], layer.names[11]) == (("b",), "2 rarer partitions")
    assert [row.partition.blocks[0] for row in chapter.areas.first] == [(level,) for level in "abcdefghijkl"]


def test_past_four_levels_a_few_that_share_the_top_take_the_colour_of_the_highest():
    blocks = np.array([[0, 0, 1, 0, 0, 0], [0, 1, 0, 1, 0, 0], [1, 1, 1, 1, 1, 0]], np.int8)
    analysis = make_analysis(VolumeSpace.from_affine((3, 1, 1), AFFINE), blocks, levels="abcdef")
    analysis.regions[0].posterior.effects[1, 3] += 0.1
    layer = chapter_of(analysis).preference.layer
    assert [layer.names[code] for code in layer.codes] == ["c", "d, with others", "no clear preference"]
