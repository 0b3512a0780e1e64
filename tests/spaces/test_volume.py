import gzip
import io
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from bids_lhmrpf.spaces.opening import open_space, space_from_arrays
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support.images import AFFINE, write_encoded, write_nifti

SHAPE = (5, 6, 4)
DATA = np.random.default_rng(0).normal(1000, 50, (*SHAPE, 7)).astype(np.float32)
SITES = np.array([0, 1, 7, 33, 34, 90, 119])
EXPECTED = DATA.reshape(-1, 7)[SITES].T
OBLIQUE = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, 0.2, 0.3) * [-2, 2.5, 3], [11.3, -20.7, 4])


def read(path, sites=SITES):
    return open_space([[path]]).read_series([path], sites)


def raw_image(**fields):
    """The bytes of DATA as a .nii file, with header fields overwritten."""
    content = nib.Nifti1Image(DATA, AFFINE).to_bytes()
    header = nib.Nifti1Header(content[:348])
    for name, value in fields.items():
        header[name] = value
    return header.binaryblock + content[348:]


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
@pytest.mark.parametrize("extension", [".nii", ".nii.gz"])
def test_every_storage_reads_as_in_nibabel(tmp_path, kind, order, dtype, extension):
    image = kind(DATA, AFFINE, kind.header_class(endianness=order), dtype=dtype)
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"moves the data offset"))
    image.to_filename(path := tmp_path / f"bold{extension}")
    series = read(path)
    assert series.dtype == np.float32
    np.testing.assert_allclose(series, nib.load(path).get_fdata().reshape(-1, 7)[SITES].T, rtol=1e-7)
    np.testing.assert_allclose(series, EXPECTED, atol=1)


@pytest.mark.parametrize(
    "content",
    [
        raw_image(),
        raw_image(vox_offset=0),
        raw_image(scl_slope=0, scl_inter=5),
        raw_image(scl_slope=np.nan, scl_inter=np.nan),
        raw_image(dim=[5, *SHAPE, 7, 1, 1, 1]),
        gzip.compress(raw_image()[:1000]) + gzip.compress(raw_image()[1000:]),
        gzip.compress(raw_image()) + bytes(512),
        gzip.compress(raw_image() + bytes(16)),
    ],
    ids=["unpacked", "no offset", "slope 0", "slope NaN", "5D", "two members", "padded", "trailing data"],
)
def test_odd_but_sound_files_read_alike(tmp_path, content):
    (path := tmp_path / "bold.nii.gz").write_bytes(content)
    np.testing.assert_array_equal(read(path), EXPECTED)


def test_long_run_streams_in_little_memory_and_in_threads(tmp_path):
    data = np.arange(40**3 * 101, dtype=np.int32).reshape(40, 40, 40, 101) % 9973
    path = write_nifti(tmp_path / "bold.nii.gz", data)
    sites = np.array([63999, 5, 1600, 41])
    tracemalloc.start()
    with ThreadPoolExecutor(2) as pool:
        both = list(pool.map(read, [path] * 2, [sites] * 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(both, [data.reshape(-1, 101)[sites].T] * 2)
    assert peak < data.nbytes / 3


def test_bad_voxels_do_not_touch_the_others(tmp_path):
    data = DATA.astype(np.float64)
    data[0, 0, 0, :3] = np.nan, np.inf, 1e300
    series = read(write_nifti(tmp_path / "bold.nii", data))
    assert not np.isfinite(series[:3, 0]).any()
    np.testing.assert_array_equal(series[:, 1:], EXPECTED[:, 1:])


PACKED = gzip.compress(raw_image())
FAULTS = {
    "empty": (b"", "0 bytes"),
    "cut in the header": (raw_image()[:200], "truncated"),
    "cut": (raw_image()[:-1], "truncated"),
    "gzip cut": (PACKED[: len(PACKED) // 2], "truncated"),
    "gzip cut in the trailer": (PACKED[:-3], "truncated"),
    "gzip cut at once": (PACKED[:5], "truncated"),
    "cut, then gzipped": (gzip.compress(raw_image()[:-4]), "truncated"),
    "text": (b"not an image" * 99, "not a NIfTI"),
    "one volume": (raw_image(dim=[3, *SHAPE, 1, 1, 1, 1]), "5 x 6 x 4, but a BOLD run"),
    "negative size": (raw_image(dim=[4, 5, -6, 4, 7, 1, 1, 1]), "5 x -6 x 4 x 7"),
    "too many axes": (raw_image(dim=[9, *SHAPE, 7, 1, 1, 1]), "damaged"),
    "offset NaN": (raw_image(vox_offset=np.nan), "offset"),
    "offset huge": (raw_image(vox_offset=1e12), "offset"),
    "complex": (raw_image(datatype=32), "complex64"),
    "unknown type": (raw_image(datatype=77), "unknown data type"),
    "flat affine": (raw_image(srow_x=0), "sform"),
    "affine NaN": (raw_image(srow_y=np.nan), "sform"),
    "past the limit": (gzip.compress(raw_image(dim=[4, 32767, 32767, 32767, 7, 1, 1, 1])), "limit"),
    "within the limit but absent": (gzip.compress(raw_image(dim=[4, 512, 512, 512, 30000, 1, 1, 1])), "more than it"),
}


@pytest.mark.parametrize(("content", "cause"), FAULTS.values(), ids=FAULTS)
def test_faults_are_found_on_opening_in_little_memory(tmp_path, content, cause):
    (path := tmp_path / "bold.nii.gz").write_bytes(content)
    tracemalloc.start()
    with pytest.raises(DataError, match=cause) as error:
        open_space([[path]])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert str(path) in str(error.value)
    assert peak < 8 * 2**20


def test_a_flipped_bit_fails_the_checksum(tmp_path):
    content = bytearray(gzip.compress(raw_image(), compresslevel=0))
    content[-100] ^= 1
    (path := tmp_path / "bold.nii.gz").write_bytes(content)
    with pytest.raises(DataError, match=r"bold\.nii\.gz is truncated or damaged: CRC"):
        read(path)


def test_absent_files_are_missing_input(tmp_path):
    (link := tmp_path / "link.nii.gz").symlink_to(".git/annex/objects/gone")
    (annex := tmp_path / "annex.nii.gz").write_text("/annex/objects/MD5E-s1--0.nii.gz\n")
    (lfs := tmp_path / "lfs.nii.gz").write_text("version https://git-lfs.github.com/spec/v1\n")
    causes = {link: "broken link", annex: "datalad get", lfs: "git lfs pull", tmp_path / "none.nii": "does not exist"}
    for path, cause in (causes | {tmp_path: "not a file"}).items():
        with pytest.raises(MissingInputError, match=cause):
            open_space([[path]])


def test_all_runs_at_fault_are_named_together(tmp_path):
    shifted = nib.affines.from_matvec(AFFINE[:3, :3], AFFINE[:3, 3] + [1, 0, 0])
    paths = [
        write_nifti(tmp_path / "first.nii", DATA),
        write_nifti(tmp_path / "rounded.nii", DATA[..., :5], AFFINE * (1 + 1e-6)),
        write_nifti(tmp_path / "shifted.nii", DATA, shifted),
        write_nifti(tmp_path / "cropped.nii", DATA[1:]),
        tmp_path / "absent.nii",
    ]
    with pytest.raises(DataError, match="3 problems") as error:
        open_space([[path] for path in paths])
    assert [path.name in str(error.value) for path in paths] == [True, False, True, True, True]
    space = open_space([paths[:1], paths[1:2]])
    assert (space.volumes(paths[:1]), space.volumes(paths[1:2])) == (7, 5)
    with pytest.raises(DataError, match=r"shifted\.nii"):
        space.read_series([paths[2]], SITES)


def test_meshes_are_refused_for_a_volume(tmp_path):
    with pytest.raises(UsageError, match="--mesh"):
        open_space([[write_nifti(tmp_path / "bold.nii", DATA)]], "T1w", (tmp_path / "left", tmp_path / "right"))


def test_geometry():
    space = VolumeSpace.from_affine(SHAPE, OBLIQUE)
    sites = np.ravel_multi_index(np.transpose([(0, 0, 0), (0, 0, 1), (0, 0, 3), (0, 1, 0), (1, 1, 1)]), SHAPE)
    assert space.graph(sites).edges.tolist() == [[0, 1], [0, 3]]
    np.testing.assert_allclose(space.measure(sites), [15] * 5)
    assert (space.unit_of(sites), space.spacing) == ("mm^3", pytest.approx(15 ** (1 / 3)))


def test_smoothing_is_gaussian_within_the_region_and_skips_nan():
    rng = np.random.default_rng(1)
    space = VolumeSpace.from_affine((9, 10, 8), OBLIQUE)
    mask = np.pad(rng.random((7, 8, 6)) < 0.7, 1)
    values = rng.normal(size=(mask.sum(), 3))
    values[:, 1], values[4, 2] = np.nan, np.nan
    smoothed = space.smooth(values, np.flatnonzero(mask), 6)
    for column in range(3):
        volume = np.full(mask.shape, np.nan)
        volume[mask] = values[:, column]
        total, weight = (
            ndimage.gaussian_filter(each, 6 / 2.354820045 / np.array([2, 2.5, 3]), mode="constant")
            for each in (np.nan_to_num(volume), np.isfinite(volume) * 1.0)
        )
        expected = total / np.where(np.isfinite(volume), weight, np.nan)
        np.testing.assert_allclose(smoothed[:, column], expected[mask], atol=1e-7)


@pytest.mark.parametrize("codes", [(1, 4), (4, 4), (1, 0), (0, 2), (0, 0)])
@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
def test_outputs_keep_both_transforms_through_storage(tmp_path, codes, kind):
    image = kind(DATA, None)
    image.header.set_qform(OBLIQUE, codes[0])
    image.header.set_sform(nib.affines.from_matvec(OBLIQUE[:3, :3], [1, 2, 3]), codes[1])
    image.to_filename(path := tmp_path / "bold.nii")
    source, space = nib.load(path), open_space([[path]])
    np.savez(stored := io.BytesIO(), **space.to_arrays())
    restored = space_from_arrays(np.load(io.BytesIO(stored.getvalue()), allow_pickle=False))
    encoded = restored.encode_map(EXPECTED[0], SITES, "effect")
    assert restored.same_as(space) and encoded == space.encode_map(EXPECTED[0], SITES, "effect")
    assert encoded[0].data[4:8] == bytes(4)  # no time stamp

    output = nib.load(*write_encoded(encoded, tmp_path))
    assert (output.header["qform_code"], output.header["sform_code"]) == codes
    np.testing.assert_allclose(output.affine, source.affine, atol=1e-5)
    np.testing.assert_allclose(output.header.get_zooms(), [2, 2.5, 3], atol=1e-5)
    if codes[0]:
        np.testing.assert_allclose(output.get_qform(), OBLIQUE, atol=1e-5)
    np.testing.assert_array_equal(output.get_fdata(), np.where(space.mask(SITES), DATA[..., 0], 0))


@pytest.mark.parametrize("largest", [7, 40000])
def test_labels_are_stored_as_integers(tmp_path, largest):
    labels = [1, 2, 3, 4, 5, 6, largest]
    encoded = VolumeSpace.from_affine(SHAPE, AFFINE).encode_labels(labels, SITES, {}, {})
    stored = np.asanyarray(nib.load(*write_encoded(encoded, tmp_path)).dataobj)
    assert stored.dtype.kind == "i" and stored.ravel()[SITES].tolist() == labels and stored.sum() == sum(labels)
