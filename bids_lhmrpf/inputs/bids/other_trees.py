"""Tables kept apart from both datasets: ``--events-dir`` and ``--confounds-dir``."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bids_lhmrpf.errors import MissingInputError
from bids_lhmrpf.inputs.bids.names import SPATIAL, Name, parse_all
from bids_lhmrpf.inputs.bids.roots import Roots, participant_labels
from bids_lhmrpf.inputs.tables import listing

_CONFOUND_SUFFIXES = ("timeseries", "regressors", "confounds", "physio", "mixing")
_OTHER_DATASETS = ("derivatives", "sourcedata")
_DEEPEST = 4  # folders below the root


def events_in(root: Path, bold: Name) -> list[Path]:
    """The most specific events files that apply, in whatever folder; several only if they are equally so."""
    ranks: dict[tuple[int, bool], list[Path]] = {}
    for name in _tables(root, bold.entities["sub"]):
        entities = {key: value for key, value in name.entities.items() if key not in (*SPATIAL, "desc")}
        if name.suffix == "events" and replace(name, entities=entities).applies_to(bold):
            shared = sum(key in bold.entities for key in entities)
            ranks.setdefault((shared, name.path.parent.name == "func"), []).append(name.path)
    return ranks[max(ranks)] if ranks else []


def confounds_in(root: Path, bold: Name) -> list[Path]:
    """Every table of the run."""
    tables = list(_tables(root, bold.entities["sub"]))
    if found := [name.path for name in tables if name.suffix in _CONFOUND_SUFFIXES and name.goes_with(bold)]:
        return found
    raise MissingInputError(
        f"--confounds-dir {root} has no table for {bold.run_name}, such as {bold.run_name}_desc-NAME_timeseries.tsv. "
        f"For sub-{bold.entities['sub']} it has: {listing((name.path.name for name in tables), most=10)}. "
        f"Add it, or give --exclude {bold.run_name}."
    )


def check_events_dir(roots: Roots, images: list[Name]) -> None:
    """It may lack this participant's events, but then it must hold those of another."""
    if roots.events is None or any(events_in(roots.events, image) for image in images):
        return
    others = set(participant_labels(roots.derivatives)) - {images[0].get("sub")}
    seen = []
    for name in _tables(roots.events, None):
        if name.suffix == "events" and name.get("sub") in others:
            return
        seen.append(name.path.name)
    raise MissingInputError(
        f"--events-dir {roots.events} has no events for any run, such as {images[0].run_name}_events.tsv. "
        f"Its tables with BIDS names are: {listing(seen, most=10)}."
    )


def _tables(root: Path, participant: str | None) -> Iterator[Name]:
    """Those that are not another participant's, whose folders are never entered."""

    def relevant(name: str) -> bool:
        own = participant is None or name.split("_")[0] == f"sub-{participant}"
        return not name.startswith(".") and (own or not name.startswith("sub-"))

    for folder, folders, files in os.walk(root, followlinks=True):
        deeper = len(Path(folder).relative_to(root).parts) < _DEEPEST
        folders[:] = sorted(name for name in folders if deeper and relevant(name) and name not in _OTHER_DATASETS)
        yield from parse_all(Path(folder, name) for name in files if name.endswith((".tsv", ".csv")) and relevant(name))
