import errno
import os
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from bids_lhmrpf.derivatives.folder.locks import locked


def test_no_update_is_lost_and_no_file_is_left(tmp_path):
    def count(name):
        for _ in range(50):
            with locked(tmp_path / "out", name, announce=False):
                value = totals[name]
                os.sched_yield()
                totals[name] = value + 1

    totals = {"a": 0, "b": 0}
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(count, "aaaabb"))
    assert totals == {"a": 200, "b": 100}
    assert not any((tmp_path / "out").iterdir())


def test_a_file_system_without_locks_earns_a_warning(tmp_path, caplog):
    with mock.patch("fcntl.flock", side_effect=OSError(errno.ENOSYS, "")), locked(tmp_path, "sub-01"):
        assert "two jobs for sub-01" in caplog.text
