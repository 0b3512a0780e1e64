import struct
import tracemalloc
from contextlib import suppress

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from bids_lhmrpf.errors import DataError, UserError
from bids_lhmrpf.inputs.given import matlab
from bids_lhmrpf.inputs.given.matlab import read_fields
from tests.support.first_levels import write_hdf5_mat, write_mat

MODEL = {
    "before": np.eye(3),
    "x": {"names": np.array(["é a", "b\n"], object), "grid": np.arange(6.0).reshape(2, 3)},
    "id": "手",
}
WANTED = ("S.x.names", "S.x.grid", "S.id", "S.absent", "S.id.deeper", "T.id")


@pytest.mark.parametrize("write", [io.savemat, write_mat, write_hdf5_mat])
def test_fields_come_back_as_they_were_written(tmp_path, write):
    write(tmp_path / "a.mat", {"other": np.ones(4), "S": MODEL})
    found = read_fields(tmp_path / "a.mat", WANTED)
    assert found.pop("S.x.grid").tolist() == [[0, 1, 2], [3, 4, 5]]
    assert found == {"S.x.names": ["é a", "b\n"], "S.id": "手"}


def test_the_first_of_many_structures_is_read_and_odd_fields_are_passed_over(tmp_path):
    scans = np.array([("one", 1), ("two", 2)], dtype=[("note", object), ("number", object)])
    write_mat(tmp_path / "a.mat", {"S": {"thin": sparse.eye(4).tocsc(), "scans": scans, "small": np.uint8([[7]])}})
    found = read_fields(tmp_path / "a.mat", ["S.scans.note", "S.thin", "S.small"])
    assert found == {"S.scans.note": "one", "S.small": [[7]]}


def test_real_files_read_as_scipy_reads_them(shared_data):
    for path in shared_data("first-levels").glob("spm-*-condition*/SPM.mat"):
        design, found = (
            io.loadmat(path, simplify_cells=True)["SPM"]["xX"],
            read_fields(path, ["SPM.xX.name", "SPM.xX.X"]),
        )
        assert found["SPM.xX.name"] == design["name"].tolist()
        assert np.array_equal(found["SPM.xX.X"], design["X"])


@pytest.mark.parametrize("write", [write_mat, write_hdf5_mat])
def test_a_large_field_is_never_held(tmp_path, monkeypatch, write):
    write(tmp_path / "a.mat", {"S": {"large": np.zeros((2000, 2000)), "id": "x"}})
    monkeypatch.setattr(matlab, "MAX_MAT_FIELD_BYTES", 2**20)
    tracemalloc.start()
    assert read_fields(tmp_path / "a.mat", ["S.id"]) == {"S.id": "x"}
    with pytest.raises(DataError, match=r"S.large in .*a.mat would expand to 31 MiB"):
        read_fields(tmp_path / "a.mat", ["S.large"])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**23


def test_a_variable_that_claims_too_much_is_refused(tmp_path):
    io.savemat(path := tmp_path / "a.mat", {"S": MODEL})
    path.write_bytes(path.read_bytes()[:132] + struct.pack("<I", 2**32 - 8) + path.read_bytes()[136:])
    with pytest.raises(DataError, match="past the limit"):
        read_fields(path, WANTED)


def test_a_link_to_another_file_is_not_followed(tmp_path):
    write_hdf5_mat(tmp_path / "a.mat", {"S": {}})
    write_hdf5_mat(tmp_path / "b.mat", {"id": "elsewhere"})
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["S/id"] = h5py.ExternalLink(str(tmp_path / "b.mat"), "/id")
    assert read_fields(tmp_path / "a.mat", WANTED) == {}


@pytest.mark.parametrize("write", [io.savemat, write_mat, write_hdf5_mat])
def test_a_file_that_is_cut_short_is_named(tmp_path, write):
    write(path := tmp_path / "a.mat", {"S": MODEL})
    whole = path.read_bytes()
    for size in (0, 50, 140, len(whole) * 3 // 4):
        path.write_bytes(whole[:size])
        with pytest.raises(DataError, match=r"a\.mat"):
            read_fields(path, WANTED)


def test_a_damaged_byte_gives_no_other_error(tmp_path):
    io.savemat(path := tmp_path / "a.mat", {"S": MODEL})
    whole, read = path.read_bytes(), 0
    for place in range(128, len(whole)):
        for value in (0, 255):
            path.write_bytes(whole[:place] + bytes([value]) + whole[place + 1 :])
            with suppress(UserError):
                read += len(read_fields(path, WANTED)) == 3
    assert read > 100  # most bytes are padding, or values
