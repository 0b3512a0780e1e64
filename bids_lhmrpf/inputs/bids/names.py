"""BIDS file names, and the inheritance that follows from them.

Every entity in a name is kept, including those that BIDS does not know: one that was dropped would join two series.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

Entities = Mapping[str, str]

SPATIAL = ("space", "cohort", "res", "den")
NOT_THE_RUN = frozenset({*SPATIAL, "hemi", "desc", "echo", "part"})
_ACQUISITION = ("sub", "ses", "task", "acq", "ce", "dir", "run", "chunk")
_NAME = re.compile(r"(?P<entities>(?:[a-zA-Z]+-[^_.]+(?:_|(?=\.)))*)(?P<suffix>[a-zA-Z0-9]*)(?P<extension>\..+)")


@dataclass(frozen=True)
class Name:
    path: Path
    entities: Entities
    suffix: str  # empty for the surface files of early fMRIPrep
    extension: str

    @property
    def run(self) -> tuple[tuple[str, str], ...]:
        """What identifies one series: equal for its images in every space, and as a rule for its other files."""
        return tuple(sorted((key, plain(key, value)) for key, value in self.entities.items() if key not in NOT_THE_RUN))

    @property
    def acquisition(self) -> tuple[tuple[str, str], ...]:
        """What identifies the scan. Any other entity, such as ``rec`` or C-PAC's ``reg``, marks a version of it."""
        return tuple(entity for entity in self.run if entity[0] in _ACQUISITION)

    @property
    def run_name(self) -> str:
        return "_".join(f"{key}-{value}" for key, value in self.entities.items() if key not in NOT_THE_RUN)

    @property
    def is_magnitude(self) -> bool:
        return self.entities.get("part", "mag") == "mag" and self.entities.get("rec") != "phase"

    def get(self, key: str) -> str | None:
        """An entity's value in the form that is compared."""
        return plain(key, self.entities[key]) if key in self.entities else None

    def goes_with(self, bold: "Name") -> bool:
        """Whether it is of the same scan, and not of another version of it."""
        same_version = all(bold.get(key) in (None, value) for key, value in self.run)
        return self.is_magnitude and self.acquisition == bold.acquisition and same_version

    def applies_to(self, target: "Name") -> bool:
        """BIDS inheritance. The echo and the part of a raw file may be gone from the name of its derivative."""
        return self.is_magnitude and all(
            self.get(key) == target.get(key) or (key in ("echo", "part") and key not in target.entities)
            for key in self.entities
        )


def parse(path: Path) -> Name | None:
    """``None`` for a name that is not in BIDS form, such as a hidden file or a copy marked ``_old``."""
    match = _NAME.fullmatch(path.name)
    if not match or path.name.startswith("."):
        return None
    pairs = (entity.partition("-") for entity in match["entities"].split("_") if entity)
    return Name(path, {key: value for key, _, value in pairs}, match["suffix"], match["extension"])


def parse_all(paths: Iterable[Path]) -> list[Name]:
    return [name for name in map(parse, sorted(paths)) if name]


def plain(key: str, value: str) -> str:
    """Indices are numbers: ``run-01`` is ``run-1``."""
    return (value.lstrip("0") or "0") if key in ("run", "echo", "res", "cohort") and value.isdecimal() else value


def natural_order(text: str) -> list[str | int]:
    """A sort key that puts ``run-2`` before ``run-10``."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", text))]


def inherited(root: Path, target: Name, suffix: str, extensions: tuple[str, ...]) -> list[list[Name]]:
    """The files under ``root`` that apply to ``target``, in ranks from the general to the specific."""
    folders = [root, root / f"sub-{target.entities['sub']}"]
    if "ses" in target.entities:
        folders.append(folders[-1] / f"ses-{target.entities['ses']}")
    ranks: dict[tuple[int, int], list[Name]] = {}
    for depth, folder in enumerate([*folders, folders[-1] / "func"]):
        for name in parse_all(folder.glob(f"*{suffix}.*")):
            if name.suffix == suffix and name.extension in extensions and name.applies_to(target):
                shared = sum(key in target.entities for key in name.entities)
                ranks.setdefault((depth, shared), []).append(name)
    return [ranks[rank] for rank in sorted(ranks)]
