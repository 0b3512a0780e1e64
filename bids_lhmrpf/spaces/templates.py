"""The TemplateFlow files that the app uses: where they are, and fetching those that are missing."""

import logging
import os
import shutil
import threading
import uuid
import warnings
from dataclasses import dataclass
from http.client import HTTPException, HTTPResponse
from importlib import import_module
from pathlib import Path
from urllib.request import urlopen

from platformdirs import user_cache_dir

from bids_lhmrpf.errors import MissingInputError
from bids_lhmrpf.spaces.files import entity

logger = logging.getLogger(__name__)

ARCHIVE_URL = "https://templateflow.s3.amazonaws.com"
_CONNECT_SECONDS = 4
_STALL_SECONDS = 30
_QUERY_NAMES = {
    "res": "resolution",
    "den": "density",
    "hemi": "hemi",
    "atlas": "atlas",
    "seg": "segmentation",
    "desc": "desc",
}


@dataclass(frozen=True)
class TemplateFile:
    name: str

    @property
    def template(self) -> str:
        return self.name.split("_")[0].removeprefix("tpl-")

    @property
    def relative_path(self) -> str:
        return f"tpl-{self.template}/{self.name}"

    @property
    def command(self) -> str:
        """A shell command that fetches the file, for both hemispheres, with TemplateFlow's own client."""
        query: dict[str, object] = {name: entity(Path(self.name), key) for key, name in _QUERY_NAMES.items()}
        query |= {"hemi": None, "resolution": query["resolution"] and int(str(query["resolution"]))}
        query["suffix"] = self.name.split(".")[0].rsplit("_", 1)[1]
        arguments = ", ".join(f"{key}={value!r}" for key, value in query.items() if value is not None)
        return f'python -c "from templateflow import api; api.get({self.template!r}, {arguments})"'


MOTOR_ATLAS = TemplateFile("tpl-MNI152NLin2009cAsym_res-01_desc-carpet_dseg.nii.gz")


def home() -> Path:
    """TemplateFlow's folder, found without importing it, since the import writes there."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


def cached(file: TemplateFile) -> Path | None:
    """The file's path if it has been fetched. Until then it is absent, 0 bytes long or a broken link."""
    path = home() / file.relative_path
    try:
        return path if path.is_file() and path.stat().st_size > 0 else None
    except OSError:
        return None


def fetch(file: TemplateFile, purpose: str) -> Path:
    """The file's path, after downloading it if need be. ``purpose`` names what needs it, for the error."""
    path = home() / file.relative_path
    if cached(file) is None:
        try:
            _download(file, path)
        except (OSError, HTTPException) as error:
            raise MissingInputError(
                f"{purpose} needs the TemplateFlow file {path}, which has not been fetched and cannot be now "
                f"({getattr(error, 'reason', error)}). On a machine with a network, run\n  {file.command}\n"
                "and set TEMPLATEFLOW_HOME to the folder that it fills."
            ) from error
    return path


def _download(file: TemplateFile, path: Path) -> None:
    """TemplateFlow's client writes in place, where a kill or a second job would find half a file, so it is not used."""
    if path.is_symlink():
        raise OSError("it is a broken link, which `datalad get` mends")
    nearest = next(folder for folder in path.parents if folder.exists())
    if not os.access(nearest, os.W_OK):
        raise OSError(f"{nearest} is read-only")
    with _connect(f"{ARCHIVE_URL}/{file.relative_path}") as response:
        logger.info("Downloading %s from TemplateFlow.", file.name)
        with warnings.catch_warnings(action="ignore"):
            import_module("templateflow")  # lays out a new folder, without which its client would find nothing there
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with partial.open("wb") as target:
                shutil.copyfileobj(response, target)
                if target.tell() == 0 or target.tell() != int(response.headers.get("Content-Length", target.tell())):
                    raise OSError("the download broke off")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _connect(url: str) -> HTTPResponse:
    """Behind a firewall that drops packets, each address would time out in turn, so the wait has its own limit."""
    outcome: list[HTTPResponse | Exception] = []

    def attempt() -> None:
        try:
            outcome.append(urlopen(url, timeout=_STALL_SECONDS))
        except (OSError, HTTPException) as error:
            outcome.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(_CONNECT_SECONDS)
    if not outcome:
        raise TimeoutError(f"no answer in {_CONNECT_SECONDS} s")
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]
