"""The output folder of one ``lhmrpf`` tool. A record in it says whose it is, so that nothing else is overwritten."""

import json
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bids_lhmrpf
from bids_lhmrpf.derivatives.folder import atomic
from bids_lhmrpf.derivatives.provenance import digest
from bids_lhmrpf.errors import OutputError

RECORD = "lhmrpf.json"
FORMAT_VERSION = 1

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ToolFolder:
    """``settings`` are plain JSON values, and decide the results."""

    path: Path
    tool: str
    settings: dict[str, Any]

    @property
    def fingerprint(self) -> str:
        return digest(json.dumps(self.settings, sort_keys=True).encode())

    def claim(self, overwrite: bool = False, remedy: str = "Choose another folder, or add --overwrite.") -> None:
        """Before the work: check that the folder is new, empty, or holds this very job, and that it can be written."""
        record = self._read()
        if record is None:
            with atomic.output_errors(self.path):
                foreign = self.path.exists() and any(not entry.name.startswith(".") for entry in self.path.iterdir())
            if foreign:
                raise OutputError(
                    f"{self.path} holds files that lhmrpf {self.tool} did not write. Choose a new or an empty folder."
                )
            self._write(files=[], finished=False)
        elif (record["files"] or record["finished"]) and not overwrite:
            wanted, held = json.loads(json.dumps(self.settings)), record["settings"]
            if changed := sorted(key for key in wanted | held if wanted.get(key) != held.get(key)):
                raise OutputError(
                    f"{self.path} holds the results of lhmrpf {self.tool} with other settings or inputs "
                    f"({', '.join(changed)}; see {RECORD} there). {remedy}"
                )
            if (earlier := record.get("version")) != bids_lhmrpf.__version__:
                logger.warning("%s holds the results of release %s, which this one's will replace.", self.path, earlier)

    def publish(self, files: Mapping[str, bytes | Callable[[Path], None]], results: Any = None) -> None:
        """Write ``files`` in place of the tool's earlier ones. Only then does the record say that it has finished.

        A file too large to be held twice is given as the function that writes it.
        """
        earlier = {name for name in (self._read() or {}).get("files", ()) if Path(name).name == name}
        self._write(files=sorted(earlier | files.keys()), finished=False)
        for name, data in files.items():
            if callable(data):
                data(self.path / name)
            else:
                atomic.write_bytes(self.path / name, data)
        for name in earlier - files.keys():
            with atomic.output_errors(self.path / name):
                (self.path / name).unlink(missing_ok=True)
        self._write(files=sorted(files), finished=True, results=results)

    def _read(self) -> dict[str, Any] | None:
        record = read_record(self.path)
        return record if record and record["tool"] == self.tool else None

    def _write(self, **state: Any) -> None:
        origin = {"format_version": FORMAT_VERSION, "tool": self.tool, "version": bids_lhmrpf.__version__}
        atomic.write_json(self.path / RECORD, {**origin, "settings": self.settings, **state})


def read_record(folder: Path) -> dict[str, Any] | None:
    """None unless a tool wrote the folder."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and {"tool", "settings", "files", "finished"} <= record.keys() else None
