import json

import pytest

from bids_lhmrpf.derivatives.folder import atomic
from bids_lhmrpf.derivatives.folder.tool_folder import RECORD, ToolFolder
from bids_lhmrpf.errors import OutputError


@pytest.fixture
def finished(tmp_path):
    folder = ToolFolder(tmp_path / "out", "fit", {"seed": 0, "levels": ("a", "b")})
    folder.claim()
    folder.publish({"one.tsv": b"1", "two.tsv": b"2"})
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.path.iterdir() if path.name != RECORD}


def test_the_same_job_may_run_again(finished):
    finished.claim()
    assert contents(finished) == {"one.tsv": b"1", "two.tsv": b"2"}


def test_other_settings_need_overwrite_and_then_replace_only_the_tools_files(finished):
    (finished.path / "notes.txt").write_bytes(b"mine")
    other = ToolFolder(finished.path, "fit", finished.settings | {"seed": 1})
    with pytest.raises(OutputError, match=r"other settings or inputs \(seed;.*--overwrite"):
        other.claim()
    other.claim(overwrite=True)
    assert contents(other)["two.tsv"] == b"2"  # until there is something to replace it with
    other.publish({"one.tsv": b"new"})
    assert contents(other) == {"one.tsv": b"new", "notes.txt": b"mine"}


def test_a_folder_of_other_files_is_refused_even_with_overwrite(finished):
    with pytest.raises(OutputError, match="lhmrpf study did not write"):
        ToolFolder(finished.path, "study", {}).claim(overwrite=True)


def test_a_file_in_place_of_the_folder_is_refused(finished):
    with pytest.raises(OutputError, match=r"one\.tsv"):
        ToolFolder(finished.path / "one.tsv", "fit", {}).claim()


def test_a_job_that_failed_before_writing_does_not_hold_the_folder(tmp_path):
    ToolFolder(tmp_path, "fit", {"seed": 0}).claim()
    retry = ToolFolder(tmp_path, "fit", {"seed": 1})
    retry.claim()
    retry.publish({})
    assert json.loads((tmp_path / RECORD).read_text())["settings"] == {"seed": 1}


def test_a_failed_write_leaves_the_record_unfinished(finished):
    (finished.path / "blocked.tsv").mkdir()
    with pytest.raises(OutputError):
        finished.publish({"blocked.tsv": b""})
    assert json.loads((finished.path / RECORD).read_text())["finished"] is False


def test_an_edited_record_cannot_delete_outside_the_folder(finished):
    outside = finished.path.parent / "keep.txt"
    outside.write_text("kept")
    record = json.loads((finished.path / RECORD).read_text())
    atomic.write_json(finished.path / RECORD, record | {"files": ["../keep.txt", str(outside)]})
    finished.publish({})
    assert outside.read_text() == "kept"
