import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import Delaunay

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.surface.mesh import Mesh, read_mesh
from tests.support.images import flat_mesh, write_gifti_series, write_mesh


def test_areas_and_edges_of_a_square():
    mesh = Mesh("L", *flat_mesh(2, step=3))
    np.testing.assert_allclose(mesh.areas, [1.5, 3, 3, 1.5])
    assert mesh.spacing == pytest.approx(3 * (4 + 2**0.5) / 5)
    assert Graph(3, mesh.edges(np.array([3, 0, 1]))).edges.tolist() == [[0, 2], [1, 2]]


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_smoothing_on_a_plane_is_gaussian(jitter):
    points = flat_mesh(41)[0]
    points[:, :2] += np.random.default_rng(0).uniform(-jitter, jitter, (len(points), 2))
    mesh = Mesh("L", points, Delaunay(points[:, :2]).simplices)
    centre, sigma = 20 * 41 + 20, 3
    impulse = np.zeros((len(points), 1))
    impulse[centre] = 1 / mesh.areas[centre]
    kernel = mesh.blur(np.arange(len(points)), sigma)(impulse)[:, 0]
    gaussian = np.exp(-((points - points[centre]) ** 2).sum(axis=1) / (2 * sigma**2)) / (2 * np.pi * sigma**2)
    np.testing.assert_allclose(kernel, gaussian, atol=0.05 * gaussian.max())
    assert kernel @ mesh.areas == pytest.approx(1)


def test_smoothing_does_not_cross_a_sulcus():
    points, faces = flat_mesh(40, 3)
    folded = np.column_stack([np.abs(points[:, 0] - 19.5), points[:, 1], 0.2 * (points[:, 0] > 19.5)])
    bank = (points[:, [0]] < 5) * 1.0
    smoothed = Mesh("L", folded, faces).blur(np.arange(120), 2)(bank)
    assert smoothed[:3].min() > 0.9 and smoothed[-15:].max() < 1e-9


def test_degenerate_triangles_and_lone_vertices_do_no_harm():
    points, faces = flat_mesh(5)
    points = np.vstack([points, [[9, 9, 9]]])
    points[6] = points[7]
    mesh = Mesh("L", points, np.vstack([faces, [[0, 0, 1]]]))
    assert len(Graph(26, mesh.edges(np.arange(26))).edges) == 56
    np.testing.assert_allclose(mesh.blur(np.arange(26), 2)(np.ones((26, 1))), 1)
    assert mesh.blur(np.array([0, 25]), 2)(np.array([[1.0], [5.0]])).tolist() == [[1], [5]]


def test_gifti_and_freesurfer_meshes_read_alike(tmp_path):
    points, faces = flat_mesh(4, 3)
    nib.freesurfer.write_geometry(tmp_path / "lh.pial", points, faces, create_stamp="test")
    for path in (tmp_path / "lh.pial", write_mesh(tmp_path / "a.surf.gii", points, faces)):
        mesh = read_mesh(path, "L")
        assert np.array_equal(mesh.coordinates, points) and np.array_equal(mesh.faces, faces)


def test_faulty_meshes_are_named(tmp_path):
    points, faces = flat_mesh(3)
    (tmp_path / "huge.white").write_bytes(b"\xff\xff\xfeby\n\n" + b"\x7f\xff\xff\xff" * 2)
    faults = {
        write_mesh(tmp_path / "a.surf.gii", points, faces, "R"): "right by its metadata",
        write_mesh(tmp_path / "hemi-R.surf.gii", points, faces): "right by its name",
        write_mesh(tmp_path / "b.surf.gii", points[:-1], faces): "among its 8 vertices",
        write_mesh(tmp_path / "c.surf.gii", points * np.nan, faces): "not points",
        write_gifti_series(tmp_path / "d.func.gii", points.T): "not a mesh",
        tmp_path / "huge.white": "claims 2,147,483,647 vertices",
    }
    for path, cause in faults.items():
        with pytest.raises(DataError, match=f"{path.name}.*{cause}"):
            read_mesh(path, "L")


@pytest.mark.parametrize(
    ("name", "geometry", "warnings"),
    [("e.surf.gii", "Inflated", 1), ("S.L.sphere.32k.surf.gii", "Anatomical", 1), ("e.white.gii", "Anatomical", 0)],
)
def test_a_mesh_without_the_cortexs_areas_draws_a_warning(tmp_path, name, geometry, warnings):
    mesh = read_mesh(write_mesh(tmp_path / name, *flat_mesh(3), geometry=geometry), "L")
    assert "".join(mesh.warnings).count("areas will not be the cortex's") == warnings
