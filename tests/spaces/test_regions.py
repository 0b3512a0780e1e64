from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nilearn.image import resample_img

from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from bids_lhmrpf.spaces.regions.resolution import MOTOR_REGIONS, resolve_regions
from bids_lhmrpf.spaces.regions.specs import RegionSpec, parse_spec
from bids_lhmrpf.spaces.templates import MOTOR_ATLAS
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support.images import AFFINE, write_gifti_labels, write_nifti

MNI = "MNI152NLin2009cAsym"
SHAPE = (8, 9, 7)
SPACE = VolumeSpace.from_affine(SHAPE, AFFINE)
ATLAS = np.random.default_rng(0).integers(0, 6, SHAPE)


def box(*index):
    mask = np.zeros(SHAPE, bool)
    mask[index] = True
    return mask


def only_mask(spec, *arguments, space=SPACE):
    [region] = resolve_regions([spec], space, *arguments)
    return space.mask(region.sites)


@pytest.mark.parametrize(
    ("text", "spec"),
    [
        ("brain", RegionSpec("brain", "brain")),
        ("all=brain", RegionSpec("all", "brain")),
        ("left hand-knob=a.nii.gz", RegionSpec("leftHandKnob", files=(Path("a.nii.gz"),))),
        ("../..=x/../é=a.nii", None),
        ("../é=a.nii:7, 17,7", RegionSpec("e", files=(Path("a.nii"),), labels=("7", "17"))),
        ("m=a:b,c=d/e.nii.gz:3", RegionSpec("m", files=(Path("a:b,c=d/e.nii.gz"),), labels=("3",))),
        ("rois/hand_area.nii.gz", RegionSpec("handArea", files=(Path("rois/hand_area.nii.gz"),))),
        ("m=~/a.nii", RegionSpec("m", files=(Path.home() / "a.nii",))),
        ("m=lh.annot,rh.annot:cuneus", RegionSpec("m", None, (Path("lh.annot"), Path("rh.annot")), ("cuneus",))),
        ("m1=aparcaseg:1024,2024", RegionSpec("m1", "aparcaseg", labels=("1024", "2024"))),
        *[(text, None) for text in ("moter", "m=", "m=a.nii:", "m=a.nii:1,,2", "m=aparcaseg", "m=motor", "brain:1")],
        ("x" * 300 + "=a.nii", None),
    ],
)
def test_specs(text, spec):
    if spec is None:
        with pytest.raises(UsageError, match="--roi"):
            parse_spec(text)
    else:
        assert parse_spec(text) == spec


def test_masks_are_intersected_and_coverage_is_reported(tmp_path):
    masks = [write_nifti(tmp_path / f"mask{start}.nii.gz", box(slice(start, start + 6))) for start in (0, 2)]
    [brain] = resolve_regions(["brain"], SPACE, masks)
    assert (brain.name, brain.coverage) == ("brain", 0.5)
    np.testing.assert_array_equal(SPACE.mask(brain.sites), box(slice(2, 6)))

    path = write_nifti(tmp_path / "roi.nii.gz", np.where(box(slice(1, 5), 0), 1, np.nan)[..., None])
    [region] = resolve_regions([f"edge={path}"], SPACE, masks)
    assert (region.name, region.coverage, region.sources) == ("edge", 0.75, (path,))
    np.testing.assert_array_equal(SPACE.mask(region.sites), box(slice(2, 5), 0))


def test_coverage_counts_what_a_slab_misses(tmp_path):
    path = write_nifti(tmp_path / "roi.nii", np.ones((8, 9, 28), bool))
    [region] = resolve_regions([f"tall={path}"], SPACE)
    assert (len(region.sites), region.coverage) == (SPACE.size, 0.25)


@pytest.mark.parametrize("axes", ["RAS", "LAS", "PIR", "SLA"])
@pytest.mark.parametrize("shift", [0, 1], ids=["aligned", "midway"])
def test_the_atlas_orientation_does_not_matter(tmp_path, axes, shift):
    image = nib.Nifti1Image(ATLAS.astype(np.int16), nib.affines.from_matvec(AFFINE[:3, :3], AFFINE[:3, 3] + shift))
    turn = nib.orientations.ornt_transform(*map(nib.orientations.axcodes2ornt, ("RAS", axes)))
    image.as_reoriented(turn).to_filename(path := tmp_path / "atlas.nii")
    np.testing.assert_array_equal(only_mask(f"a={path}:2,5"), np.isin(ATLAS, [2, 5]))


def test_labels_survive_scaled_storage(tmp_path):
    nib.Nifti1Image(ATLAS * 7.0, AFFINE, dtype="int16").to_filename(path := tmp_path / "atlas.nii")
    np.testing.assert_array_equal(only_mask(f"a={path}:14"), ATLAS == 2)


def test_the_real_atlas_on_an_oblique_grid_matches_nilearn(shared_data):
    [path] = shared_data("templateflow").glob("*HOSPA*")
    affine = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, 0, 0.2) * [-1.5, 1.5, 1.7], [50, -50, -40])
    space = VolumeSpace.from_affine((70, 70, 45), affine)
    reference = resample_img(path, affine, (70, 70, 45), interpolation="nearest").get_fdata()
    regions = resolve_regions([f"caudate={path}:5,16", f"putamen={path}:6,17"], space, [], MNI)
    for region, labels in zip(regions, [(5, 16), (6, 17)], strict=True):
        expected = np.isin(reference, labels)
        assert expected.sum() > 1500 and region.coverage == 1
        assert (space.mask(region.sites) != expected).sum() < 0.003 * expected.sum()  # only near ties


def test_every_faulty_region_is_named(tmp_path):
    atlas = write_nifti(tmp_path / "atlas.nii", ATLAS)
    brain = write_nifti(tmp_path / "brain.nii", box(slice(0, 4)))
    far = nib.affines.from_matvec(AFFINE[:3, :3], [500, 0, 0])
    faults = {
        f"one={atlas}:1,2": "",
        f"two={atlas}:2,3": f"one and two overlap in {(ATLAS[:4] == 2).sum()} places",
        f"One={atlas}:4": "Two regions are named One",
        f"typo={atlas}:5,55": f"label 55, which is not in {atlas}. Choose from 1, 2, 3, 4, 5",
        f"blank={write_nifti(tmp_path / 'blank.nii', 0 * ATLAS)}": "blank.nii) is empty: it marks none",
        f"out={write_nifti(tmp_path / 'out.nii', box(6))}": "out.nii) is empty: it lies wholly outside the brain",
        f"far={write_nifti(tmp_path / 'far.nii', box(1), far)}": "far.nii) is empty: it lies wholly outside the BOLD",
        f"blurred={write_nifti(tmp_path / 'blurred.nii', ATLAS / 2)}:1": "blurred.nii holds values such as 1.5",
        f"stack={write_nifti(tmp_path / 'stack.nii', np.ones((*SHAPE, 2)))}": "stack.nii has the size 8 x 9 x 7 x 2",
        f"flat={write_gifti_labels(tmp_path / 'lh.label.gii', [1])}": "lh.label.gii lies on a surface",
        f"gone={tmp_path}/gone.nii": "gone.nii does not exist",
    }
    with pytest.raises((DataError, MissingInputError), match="10 problems") as error:
        resolve_regions(list(faults), SPACE, [brain])
    assert [cause for cause in faults.values() if cause not in str(error.value)] == []


def test_run_masks_that_leave_nothing(tmp_path):
    masks = [write_nifti(tmp_path / f"mask{index}.nii", box(index)) for index in (0, 1)]
    with pytest.raises(DataError, match="no place in common"):
        resolve_regions(["brain"], SPACE, masks)
    with pytest.raises(DataError, match=r"blank\.nii has no voxel"):
        resolve_regions(["brain"], SPACE, [masks[0], write_nifti(tmp_path / "blank.nii", 0 * ATLAS)])


def test_a_many_valued_mask_is_taken_whole_with_a_warning(tmp_path, caplog):
    spec = f"a={write_nifti(tmp_path / 'p.nii', ATLAS / 5)}"
    np.testing.assert_array_equal(only_mask(spec), ATLAS > 0)
    assert "from 0 to 1, and all but 0" in caplog.text


def test_each_participant_gets_their_own_native_mask(tmp_path, caplog):
    space = VolumeSpace.open([[write_nifti(tmp_path / "sub-02_bold.nii", np.ones((*SHAPE, 2)))]])
    first, _ = (write_nifti(tmp_path / f"sub-0{label}_hand.nii", label == ATLAS) for label in (1, 2))
    spec = f"hand={tmp_path}/sub-{{participant}}_hand.nii"
    np.testing.assert_array_equal(only_mask(spec, [], "T1w", space=space), ATLAS == 2)
    with pytest.raises(DataError, match="native space of sub-01, not of sub-02"):
        only_mask(f"hand={first}", [], "T1w", space=space)
    np.testing.assert_array_equal(only_mask(f"hand={first}", [], MNI, space=space), ATLAS == 1)
    assert f"Make sure that it lies in {MNI}" in caplog.text


@pytest.mark.parametrize(
    ("entities", "right", "wrong"),
    [
        ("tpl-MNI152NLin6Asym", "MNI152NLin6Asym", MNI),
        (f"tpl-MNI152NLin6Asym_space-{MNI}", MNI, None),
        ("space-anat", "T1w", MNI),
        ("space-boldref", None, "T1w"),
        ("tpl-MNIPediatricAsym_cohort-2", "MNIPediatricAsym+2", "MNIPediatricAsym+5"),
    ],
)
def test_a_file_named_for_another_space_is_refused(tmp_path, entities, right, wrong):
    path = write_nifti(tmp_path / f"{entities}_dseg.nii", ATLAS)
    np.testing.assert_array_equal(only_mask(f"a={path}:1", [], right), ATLAS == 1)
    with pytest.raises(DataError, match=r"By its name, .*_dseg\.nii lies in the space"):
        only_mask(f"a={path}:1", [], wrong)


def test_aparcaseg(tmp_path, caplog):
    path = write_nifti(tmp_path / "sub-01_desc-aparcaseg_dseg.nii.gz", ATLAS + 1020)
    np.testing.assert_array_equal(only_mask("m1=aparcaseg:1024,2024", [], "T1w", path), ATLAS == 4)
    assert "label 2024" in caplog.text
    with pytest.raises(MissingInputError, match="--space T1w"):
        only_mask("m1=aparcaseg:1024", [], MNI, None)


def test_motor_takes_three_regions_from_a_finer_template(tmp_path, monkeypatch):
    labels = np.array([113, 152, 36, 47, 255, 34])[ATLAS]
    fine = nib.affines.from_matvec(np.eye(3), AFFINE[:3, 3])
    path = write_nifti(tmp_path / MOTOR_ATLAS.relative_path, np.kron(labels, np.ones((2, 2, 2), int)), fine)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    regions = resolve_regions(["motor"], SPACE, [], MNI)
    assert [(region.name, region.sources) for region in regions] == [(name, (path,)) for name in MOTOR_REGIONS]
    for region, part in zip(regions, [(0, 1), (2, 3), (4,)], strict=True):
        np.testing.assert_array_equal(SPACE.mask(region.sites), np.isin(ATLAS, part))
    slab = [write_nifti(tmp_path / "slab.nii", ATLAS != 4)]
    with pytest.raises(DataError, match=r"cerebellumMidbrain .* --roi motor:sensorimotor,caudatePutamen"):
        resolve_regions(["motor"], SPACE, slab, MNI)
    np.testing.assert_array_equal(only_mask("motor:sensorimotor", slab, MNI), ATLAS < 2)
    with pytest.raises(UsageError, match="no region hand"):
        resolve_regions(["motor:hand"], SPACE, [], MNI)
    for name in ("T1w", "MNI152NLin6Asym", None):
        with pytest.raises(UsageError, match=f"--space {MNI}"):
            resolve_regions(["motor"], SPACE, [], name)


def test_motor_labels_are_those_of_the_real_table(shared_data):
    [table] = shared_data("templateflow").glob("*carpet_dseg.tsv")
    names = dict(line.split("\t")[:2] for line in table.read_text().splitlines())
    words = [("Precentral", "Postcentral", "Juxtapositional"), ("Caudate", "Putamen"), ("Cerebellum",)]
    for labels, wanted in zip(MOTOR_REGIONS.values(), words, strict=True):
        assert set(labels) == {int(key) for key, name in names.items() if any(word in name for word in wanted)}
