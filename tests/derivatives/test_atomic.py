import errno
import os

import pytest

from bids_lhmrpf.derivatives.folder import atomic
from bids_lhmrpf.errors import OutputError


def test_a_file_keeps_its_old_content_until_the_new_is_whole(tmp_path):
    path = tmp_path / "new" / "map.nii.gz"
    atomic.write_bytes(path, b"old")
    with atomic.open_for_writing(path) as file:
        file.write(b"new")
        file.flush()
        assert [(found, found.read_bytes()) for found in path.parent.glob("*.nii.gz")] == [(path, b"old")]
    assert [(found, found.read_bytes()) for found in path.parent.iterdir()] == [(path, b"new")]


@pytest.mark.parametrize(
    ("fault", "raised", "message"),
    [
        (OSError(errno.ENOSPC, "No space left"), OutputError, "map.*No space left.*Free"),
        (KeyboardInterrupt(), None, None),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, fault, raised, message):
    path = tmp_path / "map"
    path.write_bytes(b"old")
    with pytest.raises(raised or type(fault), match=message), atomic.open_for_writing(path) as file:
        file.write(b"half")
        raise fault
    assert [found.read_bytes() for found in tmp_path.iterdir()] == [b"old"]


def test_the_longest_name_can_be_written_and_permissions_follow_the_umask(tmp_path):
    path, earlier = tmp_path / ("a" * 255), os.umask(0o002)
    try:
        atomic.write_text(path, "é")
    finally:
        os.umask(earlier)
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == ("é".encode(), 0o664)


def test_removing_one_files_leftovers_spares_another_writer(tmp_path):
    (tmp_path / ".sub-1.html.0a.lhmrpf-part").touch()
    with atomic.open_for_writing(tmp_path / "sub-10.html"):
        atomic.remove_leftovers(tmp_path / "sub-1.html")
    assert [path.name for path in tmp_path.iterdir()] == ["sub-10.html"]
