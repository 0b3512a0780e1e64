from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage

from bids_lhmrpf.analysis.anatomy import Anatomy
from bids_lhmrpf.analysis.clusters import cluster_table
from bids_lhmrpf.analysis.preference import preference_labels
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.bare_graph import GraphSpace
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.surface.vertices import SurfaceSpace
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support import images
from tests.support.stored import AFFINE, SHAPE, make_analysis, two_patches

KINDS = {"a = b = c": (0, 0, 0), "a > b = c": (1, 0, 0), "b = c > a": (0, 1, 1), "c > a > b": (1, 0, 2)}


def test_the_clusters_are_those_that_scipy_finds_for_each_ordered_partition():
    kinds = np.random.default_rng(0).integers(4, size=SHAPE)
    blocks = np.array(list(KINDS.values()))[kinds.ravel()]
    result = make_analysis(VolumeSpace.from_affine(SHAPE, AFFINE), blocks, levels="abc", doubt=0.3)
    effects, expected = result.regions[0].posterior.effects.reshape(*SHAPE, 3), {}
    for kind, name in list(enumerate(KINDS))[1:]:
        labels, count = ndimage.label(kinds == kind)
        for label in range(1, count + 1):
            peak = apply_affine(AFFINE, ndimage.maximum_position(np.ptp(effects, axis=3), labels, label))
            own = effects[labels == label]
            expected[name, *peak] = pytest.approx([len(own), 8 * len(own), *own.mean(axis=0)], rel=1e-5)
    table = pd.DataFrame(cluster_table(result))
    assert table["voxels"].is_monotonic_decreasing and table["cluster"].tolist() == list(range(1, len(table) + 1))
    rows = table.drop(columns=["cluster", "region"]).set_index(["partition", "peak_x", "peak_y", "peak_z"])
    assert {key: row.tolist() for key, row in rows.iterrows()} == expected


def test_a_cluster_of_one_preference_spans_any_order_of_the_rest():
    blocks = np.array([[2, 1, 0], [2, 0, 1], [1, 0, 0], [1, 1, 0], [0, 0, 0], [1, 0, 0]])
    result = make_analysis(VolumeSpace.from_affine((6, 1, 1), AFFINE), blocks, levels="abc")
    table = cluster_table(result, "preference")
    assert (table["preference"], table["voxels"]) == (["a", "a = b", "a"], [3, 1, 1])
    assert table["effect_a"][0] == pytest.approx(0.5 + 5 / 3) and cluster_table(result)["voxels"] == [1] * 5


def test_a_surface_has_areas_and_vertices_and_no_cluster_crosses_a_region():
    space = SurfaceSpace([Mesh(hemi, *images.flat_mesh(8, step=2.0)) for hemi in "LR"], np.ones(128, bool))
    blocks = np.zeros((128, 2), np.int8)
    blocks[[73, 74, 75, 76, 77], 1] = 1
    result = make_analysis(space, blocks, {"late": np.arange(75, 128), "early": np.arange(75)}, "ab")
    table = pd.DataFrame(cluster_table(result))[["region", "vertices", "area_mm2", "hemisphere", "peak_vertex"]]
    assert table.to_numpy().tolist() == [["late", 3, 12, "R", 11], ["early", 2, 8, "R", 9]]


def test_a_bare_graph_has_nodes_and_no_coordinates():
    result = make_analysis(GraphSpace(Graph(4, [[0, 3]])), np.array([[0, 1], [0, 1], [0, 0], [0, 1]]), levels="ab")
    assert {name: cluster_table(result)[name] for name in ("nodes", "peak_node")} == {
        "nodes": [2, 1],
        "peak_node": [0, 1],
    }


def test_with_no_call_the_table_keeps_its_columns():
    nothing = make_analysis(VolumeSpace.from_affine(SHAPE, AFFINE), np.zeros((960, 4), np.int8))
    assert cluster_table(nothing) == {name: [] for name in cluster_table(two_patches())}
    assert "anatomy" not in cluster_table(nothing)


def test_a_cluster_is_named_for_most_of_it_but_grey_matter_comes_first():
    places, result = np.full(SHAPE, -1), two_patches()
    places[:3], places[3, :7], places[3, 7:] = 0, 1, 2
    anatomy = Anatomy(places.ravel(), ("Left-Cerebral-White-Matter", "fusiform", "lingual"), "an atlas")
    table = cluster_table(replace(result, regions=(replace(result.regions[0], anatomy=anatomy),)))
    assert (table["anatomy"], table["anatomy_share"]) == (["fusiform", None], [round(6 / 27, 3), None])


@pytest.mark.parametrize("count", [3, 4, 16])
def test_a_preference_has_the_same_number_and_colour_whatever_else_occurs(count):
    levels, rows = [f"c{index}" for index in range(count)], np.eye(count, dtype=np.int8)
    blocks = np.array([rows[-1], rows[0] + rows[-1], rows[0] + rows[1], 2 * rows[0] + rows[1]])
    legends = []
    for kept in (4, 2):
        result = make_analysis(VolumeSpace.from_affine((kept, 1, 1), AFFINE), blocks[:kept], levels=levels)
        ids, legend = preference_labels(result)
        legends.append([next(row for row in legend if row["index"] == index) for index in ids])
    assert [row["name"] for row in legends[0]] == [levels[-1], f"c0 = {levels[-1]}", "c0 = c1", "c0"]
    assert legends[0][:2] == legends[1]
