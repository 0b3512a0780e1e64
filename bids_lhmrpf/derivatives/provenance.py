"""The small file that says what an analysis was made from, how far it got, and which files are its own."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.atomic import write_json
from bids_lhmrpf.errors import DataError, MissingInputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

FORMAT_VERSION = 1
EDITION = 2  # of the set of maps and tables. Raise it when that grows, and stored results gain the new ones
_ENDING = "provenance.json"
_SECTIONS = ("first_level", "model", "comparison")
_GZIP_ENDS = 2**16  # bytes


class Status(StrEnum):
    STARTED = "started"
    WRITTEN = "written"  # all but the report
    FINISHED = "finished"


class _DamagedError(DataError):
    pass


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """One analysis of a participant or of the group. Its paths are relative to the output folder.

    Attributes:
        settings: All that decides the results, as plain JSON values.
        regions: A digest of each region's sites, by the region's name, in order.
        inputs: A digest of each input's content, by its name.
        version: Of the program that began the analysis, and so made its fits.
        files: The size in bytes of each map, table and sidecar, by its name. They lie beside this file.
        report: The options with which the report was drawn.
        edition: Of the set of maps and tables that was written.
        aliases: The fingerprints that the same fits had at other rates.
    """

    entities: dict[str, str]
    settings: dict[str, Any]
    regions: dict[str, str]
    inputs: dict[str, str]
    version: str
    status: Status = Status.STARTED
    files: dict[str, int] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
    edition: int = EDITION
    aliases: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        return names.output_path(self.entities, _ENDING)

    @property
    def fits(self) -> list[Path]:
        return [names.fit_path(self.entities, region) for region in self.regions]

    @property
    def outputs(self) -> list[Path]:
        return [*(self.path.with_name(name) for name in self.files), *self.fits]

    @property
    def participant(self) -> str | None:
        """None for the group."""
        return self.entities.get("sub")

    @property
    def fingerprint(self) -> str:
        """Equal for two analyses just when they have the same settings, regions and inputs."""
        content = [self.entities, self.settings, list(self.regions.items()), self.inputs]
        return digest(json.dumps(content, sort_keys=True).encode())

    @property
    def rate(self) -> float:
        return self.settings["model"]["fdr"]

    def revised(self, rate: float, inputs: dict[str, str]) -> "Provenance":
        """That of the same fits decided at ``rate``, with nothing written yet."""
        settings = self.settings | {"model": self.settings["model"] | {"fdr": rate}}
        heir = replace(self, settings=settings, inputs=inputs, status=Status.STARTED, files={}, report={})
        return replace(heir, aliases=tuple(sorted({*self.aliases, self.fingerprint} - {heir.fingerprint})))

    @property
    def stamps(self) -> list[str]:
        """How a group's inputs name this analysis, and then the same fits at other rates.

        Another release makes other fits of the same data, so its version is part of the name. The first gave none.
        """
        version = "" if self.version == "0.1.0" else f"+{self.version}"
        return [fingerprint + version for fingerprint in (self.fingerprint, *self.aliases)]

    def changes_from(self, earlier: "Provenance") -> list[str]:
        """What differs, as phrases."""
        changes = changed_settings(earlier.settings, self.settings)
        if earlier.version != self.version:
            changes.append(f"it was fitted by release {earlier.version}, and this is {self.version}")
        for kind, old, new in (("", earlier.inputs, self.inputs), ("the region ", earlier.regions, self.regions)):
            changes += [f"{kind}{name} has changed" for name in new if old.get(name, new[name]) != new[name]]
            changes += [f"{kind}{name} is new" for name in new if name not in old]
            changes += [f"{kind}{name} is no longer used" for name in old if name not in new]
        return changes


def changed_settings(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """A phrase for each setting that differs. Other levels have other trial types, which goes without saying."""
    changes = []
    for key in old | new:
        before, after = old.get(key), new.get(key)
        if key in _SECTIONS and before is not None and after is not None:
            changes += changed_settings(before, after)
        elif before != after and (key != "trial_types" or old.get("levels") == new.get("levels")):
            changes.append(f"{key.replace('_', ' ')}: {_show(before)}, against {_show(after)}")
    return changes


def _show(value: Any) -> str:
    return "the default" if value is None else json.dumps(value, ensure_ascii=False)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def sites_digest(sites: "NDArray") -> str:
    return digest(sites.astype("<i8").tobytes())


def file_digest(path: Path) -> str:
    """Of the content alone, so that copying, moving or touching a dataset changes nothing.

    A gzip file ends with a checksum of all that it holds, so its two ends and its size stand for gigabytes.
    """
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            if path.suffix != ".gz" or size <= 2 * _GZIP_ENDS:
                return hashlib.file_digest(file, "sha256").hexdigest()[:32]
            head = file.read(_GZIP_ENDS)
            file.seek(size - _GZIP_ENDS)
            return digest(head + file.read() + str(size).encode())
    except OSError as error:
        raise MissingInputError(f"Cannot read {path}: {error.strerror}. Fetch it, or mend its permissions.") from error


def write_provenance(root: Path, provenance: Provenance) -> None:
    fields = {key.capitalize(): value for key, value in asdict(provenance).items()}
    write_json(root / provenance.path, {"FormatVersion": FORMAT_VERSION} | fields)


def provenance_files(root: Path, participant: str | None) -> list[Path]:
    """Those of one participant, or of the group."""
    folder = root / names.owner(participant)
    places = (".",) if participant is None else ("func", "ses-*/func")
    return sorted(path for place in places for path in folder.glob(f"{place}/[!.]*_{_ENDING}"))


def read_provenance(path: Path) -> Provenance:
    try:
        content = json.loads(path.read_bytes())
        if content["FormatVersion"] <= FORMAT_VERSION:
            return _from_json(content, path.name)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _DamagedError(
            f"{path} is damaged or has been renamed ({error}). Run its analysis again with --overwrite."
        ) from error
    raise DataError(f"{path} was written by a later release, in a format that this one cannot read. Upgrade.")


def read_if_sound(path: Path) -> Provenance | None:
    """None if the file is absent or damaged."""
    with suppress(_DamagedError):
        return read_provenance(path)
    return None


def _from_json(content: dict[str, Any], name: str) -> Provenance:
    provenance = Provenance(
        entities=dict(content["Entities"]),
        settings=dict(content["Settings"]),
        regions=dict(content["Regions"]),
        inputs=dict(content["Inputs"]),
        status=Status(content["Status"]),
        version=content["Version"],
        files=dict(content["Files"]),
        report=dict(content["Report"]),
        edition=int(content.get("Edition", 1)),
        aliases=tuple(content.get("Aliases", ())),
    )
    if provenance.path.name != name:
        raise ValueError(f"it describes {provenance.path.name}")
    if not all(names.belongs_to(provenance.entities, output.name) for output in provenance.outputs):
        raise ValueError("it lists a file of another analysis")
    return provenance
