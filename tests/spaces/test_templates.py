import io
import os
import subprocess
import sys
import threading
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from bids_lhmrpf.errors import MissingInputError
from bids_lhmrpf.spaces import prefetch, templates
from bids_lhmrpf.spaces.templates import MOTOR_ATLAS, fetch


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(templates, "import_module", lambda name: None)
    return tmp_path / "home"


def serve(monkeypatch, content, length=None):
    """Stands in for the archive, and returns the list of the addresses asked for."""
    asked = []

    def urlopen(url, timeout):
        asked.append(url)
        response = io.BytesIO(content)
        response.headers = {"Content-Length": str(length or len(content))}
        return response

    monkeypatch.setattr(templates, "urlopen", urlopen)
    return asked


def placeholder(home):
    (path := home / MOTOR_ATLAS.relative_path).parent.mkdir(parents=True)
    path.touch()
    return path


def test_offline_the_error_says_how_to_fetch_and_nothing_is_written(home):
    with pytest.raises(MissingInputError) as error:
        fetch(MOTOR_ATLAS, "--roi motor")
    assert str(home / MOTOR_ATLAS.relative_path) in str(error.value) and "TEMPLATEFLOW_HOME" in str(error.value)
    assert "api.get('MNI152NLin2009cAsym', resolution=1, desc='carpet', suffix='dseg')" in str(error.value)
    assert not home.exists()


def test_a_placeholder_is_fetched_once(home, monkeypatch):
    path = placeholder(home)
    with pytest.raises(MissingInputError, match="has not been fetched"):
        fetch(MOTOR_ATLAS, "--roi motor")
    asked = serve(monkeypatch, b"atlas")
    assert fetch(MOTOR_ATLAS, "") == fetch(MOTOR_ATLAS, "") == path
    assert path.read_bytes() == b"atlas" and asked == [f"{templates.ARCHIVE_URL}/{MOTOR_ATLAS.relative_path}"]


def test_a_broken_download_leaves_nothing(home, monkeypatch):
    path = placeholder(home)
    serve(monkeypatch, b"at", length=5)
    with pytest.raises(MissingInputError, match="broke off"):
        fetch(MOTOR_ATLAS, "")
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == b""


def test_a_silent_network_is_given_up_on(home, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(templates, "urlopen", lambda url, timeout: released.wait())
    monkeypatch.setattr(templates, "_CONNECT_SECONDS", 0.01)
    with pytest.raises(MissingInputError, match="no answer"):
        fetch(MOTOR_ATLAS, "")
    released.set()


def test_read_only_and_datalad_folders_are_left_alone(home, monkeypatch):
    asked = serve(monkeypatch, b"atlas")
    path = placeholder(home)
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    with pytest.raises(MissingInputError, match="read-only"):
        fetch(MOTOR_ATLAS, "")
    path.unlink()
    path.symlink_to("annex/gone")
    with pytest.raises(MissingInputError, match="datalad get"):
        fetch(MOTOR_ATLAS, "")
    assert asked == []


def test_a_fetched_file_is_used_without_importing_templateflow(home):
    placeholder(home).write_bytes(b"atlas")
    code = (
        "import sys; from bids_lhmrpf.spaces import opening, templates as t;"
        "import bids_lhmrpf.spaces.regions.resolution;"
        "t.urlopen = None; print(t.fetch(t.MOTOR_ATLAS, '').name, 'templateflow' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [MOTOR_ATLAS.name, "False"]


def test_prefetch_gets_only_files_that_the_archive_lists(home, monkeypatch):
    assert prefetch.main() == MissingInputError.exit_code
    serve(monkeypatch, b"content")
    assert prefetch.main() == 0
    fetched = {path.relative_to(home).as_posix() for path in home.glob("*/*")}
    with zipfile.ZipFile(Path(find_spec("templateflow").origin).parent / "conf" / "templateflow-skel.zip") as listing:
        assert MOTOR_ATLAS.relative_path in fetched and len(fetched) == 29 and fetched <= set(listing.namelist())
