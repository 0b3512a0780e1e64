from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.label_names import label_names
from bids_lhmrpf.inputs.place_names import given_naming, name_places
from bids_lhmrpf.spaces import templates
from bids_lhmrpf.spaces.surface import cifti
from bids_lhmrpf.spaces.surface.grayordinates import GrayordinateSpace
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.surface.vertices import SurfaceSpace
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support import images
from tests.support.stored import AFFINE, make_analysis, two_patches

MNI = {"sub": "01", "task": "objects", "space": "MNI152NLin2009cAsym"}
SURFACE = SurfaceSpace([Mesh(hemi, *images.flat_mesh(2)) for hemi in "LR"], np.ones(8, bool))


def write_halves(path, left, right):
    """In 1 mm voxels that are stored from right to left, and that end short of the data's top."""
    labels = np.full((30, 30, 10), left, np.int16)
    labels[:15] = right
    path.parent.mkdir(parents=True, exist_ok=True)
    nb.save(nb.Nifti1Image(labels, nb.affines.from_matvec(np.diag([-1, 1, 1]), [14, -15, -7])), path)
    return path


def names_at(result, *nodes):
    anatomy = result.regions[0].anatomy
    return [anatomy.names[place] if place >= 0 else None for place in anatomy.places[list(nodes)]]


def given(result, *paths):
    return name_places(result, given_naming(paths, result.space, result.entities))


def test_an_atlas_on_another_grid_names_each_side_and_nothing_beyond_itself(tmp_path):
    (tmp_path / "mine.tsv").write_text("index\tname\n0\tBackground\n7\tleft half\n")
    result = given(two_patches(), write_halves(tmp_path / "mine.nii.gz", 7, 9))
    assert names_at(result, 0, 952, 959) == ["left half", "label 9", None]
    assert given(result, tmp_path / "mine.nii.gz") is result


def test_the_participants_own_segmentation_comes_before_the_templates(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    result = two_patches(entities=MNI)
    assert name_places(result) is result
    write_halves(tmp_path / templates.MOTOR_ATLAS.relative_path, 113, 46)
    assert names_at(name_places(result), 0, 952) == ["Left Precentral Gyrus", "Right Caudate"]
    own = write_halves(tmp_path / "sub-01/anat/sub-01_desc-aparcaseg_dseg.nii.gz", 1024, 2007)
    (tmp_path / "dseg.tsv").write_text("index\tname\n1024\ta tissue\n")
    named = name_places(result, aparcaseg=own)
    assert names_at(named, 0, 952) == ["ctx-lh-precentral", "ctx-rh-fusiform"] and named.regions[0].anatomy.personal
    (tmp_path / "desc-aparcaseg_dseg.tsv").write_text('index\tname\n1024\t"motor"\n')
    assert names_at(name_places(result, aparcaseg=own), 0) == ["motor"]
    own.write_bytes(b"damaged")
    assert names_at(name_places(result, aparcaseg=own), 0) == ["Left Precentral Gyrus"]


def test_the_real_subcortical_atlas_names_the_putamen(shared_data):
    (path,) = shared_data("templateflow").glob("*HOSPA*.nii.gz")
    space = VolumeSpace.from_affine((2, 1, 1), nb.affines.from_matvec(np.diag([52, 2, 2]), [-26, 2, 0]))
    result = given(make_analysis(space, np.zeros((2, 4), np.int8), entities=MNI), path)
    assert names_at(result, 0, 1) == ["Left Putamen", "Right Putamen"]


def test_annotations_name_each_hemispheres_vertices(tmp_path):
    table = np.array([[1, 2, 3, 0], [4, 5, 6, 0], [7, 8, 9, 0]])
    for hemi, labels in (("lh", [0, 1, 2, 2]), ("rh", [2, 2, 1, 0])):
        nb.freesurfer.write_annot(tmp_path / f"{hemi}.a.annot", np.array(labels), table, ["V1", "unknown", "MT"])
    result = given(make_analysis(SURFACE, np.zeros((8, 4), np.int8)), tmp_path / "rh.a.annot", tmp_path / "lh.a.annot")
    assert names_at(result, *range(8)) == ["V1", None, "MT", "MT", "MT", "MT", None, "V1"]


def test_cifti_names_its_own_subcortex():
    cortex = cifti.BrainModel("CIFTI_STRUCTURE_CORTEX_LEFT", np.arange(4), 4)
    putamen = cifti.BrainModel("CIFTI_STRUCTURE_PUTAMEN_LEFT", np.array([[0, 0, 1], [0, 1, 1]]))
    space = GrayordinateSpace(cifti.Rows((cortex, putamen), Grid((2, 2, 2), AFFINE, AFFINE)), {"L": SURFACE.meshes[0]})
    result = name_places(
        make_analysis(space, np.zeros((6, 4), np.int8), {"sub": np.array([4, 5]), "top": np.arange(4)})
    )
    assert names_at(result, 0, 1) == ["putamen left"] * 2 and (result.regions[1].anatomy.places == -1).all()


def test_each_participant_gets_their_own_atlas_and_a_group_none(tmp_path):
    path, result = tmp_path / "sub-{participant}_dseg.nii.gz", two_patches()
    write_halves(tmp_path / "sub-01_dseg.nii.gz", 1, 2)
    assert names_at(given(result, path), 0) == ["label 1"]
    assert given_naming([path], result.space, {"task": "objects"}) is None
    with pytest.raises(DataError, match="native space of sub-01, not of sub-02"):
        given_naming([tmp_path / "sub-01_dseg.nii.gz"], result.space, result.entities | {"sub": "02"})


def test_an_atlas_that_cannot_be_meant_is_refused(tmp_path):
    with pytest.raises(DataError, match="lies in the space MNI152NLin6Asym"):
        given(two_patches(), write_halves(tmp_path / "tpl-MNI152NLin6Asym_dseg.nii.gz", 1, 2))
    with pytest.raises(DataError, match="GIFTI, annot or dlabel"):
        given(make_analysis(SURFACE, np.zeros((8, 4), np.int8)), write_halves(tmp_path / "a.nii.gz", 1, 2))
    nb.save(nb.Nifti1Image(np.full((4, 4, 4), 0.4), AFFINE), tmp_path / "probabilities.nii.gz")
    with pytest.raises(DataError, match="not a label atlas"):
        given(two_patches(), tmp_path / "probabilities.nii.gz")


@pytest.mark.parametrize(
    ("rows", "fault"), [("1\ta\n1\tb", "two names"), ("1.5\ta", "whole number"), ("n/a\ta", "whole number")]
)
def test_a_table_that_cannot_be_meant_is_refused(tmp_path, rows, fault):
    (tmp_path / "a.tsv").write_text(f"index\tname\n{rows}\n")
    with pytest.raises(DataError, match=fault):
        label_names(Path(tmp_path, "a.nii"), print)


def test_a_table_that_counts_from_zero_is_doubted(tmp_path):
    (tmp_path / "a.tsv").write_text("index\tname\n0\tFrontal Pole\n1\tInsula\n")
    label_names(tmp_path / "a.nii.gz", (warnings := []).append)
    assert "off by one" in warnings[0]
