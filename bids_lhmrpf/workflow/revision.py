"""Keeping a stored fit when only what is read off it changes: the rate, the anatomical names, or the set of maps."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from bids_lhmrpf.analysis.rates import at_rate
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.cohorts import is_selected
from bids_lhmrpf.derivatives.folder.workspace import Destination, Workspace
from bids_lhmrpf.derivatives.loading import fitted_analyses
from bids_lhmrpf.derivatives.provenance import Provenance, Status, read_if_sound
from bids_lhmrpf.derivatives.stored_fit import load_fit, save_fit, stored_fingerprint
from bids_lhmrpf.inputs.place_names import Naming, given_naming, name_places
from bids_lhmrpf.settings import Execution, Selection
from bids_lhmrpf.spaces.space import Space

Namer = Callable[[Result], Result]

logger = logging.getLogger(__name__)


def check_atlas(execution: Execution, space: Space, entities: dict[str, str]) -> None:
    """Refuse an unsuitable --label-atlas before the fit. Mere doubts are left for when it is used."""
    given_naming(execution.label_atlas, space, entities, logger.warning if execution.dry_run else lambda _: None)


def namer(execution: Execution, aparcaseg: Path | None = None) -> Namer:
    """What gives the regions of one analysis their anatomical names. It reads --label-atlas once."""
    given: list[Naming | None] = []

    def name(result: Result) -> Result:
        if not given:
            given.append(given_naming(execution.label_atlas, result.space, result.entities))
        return name_places(result, given[0], aparcaseg)

    return name


def inheriting(output_dir: Path, record: Provenance, overwrite: bool, inputs_kept: bool = False) -> Provenance:
    """The record, as heir to the stored analysis if that has the same fit. It then keeps that one's version.

    With ``overwrite`` and nothing changed, another release's fit is to be made again, so it is not inherited.
    ``inputs_kept`` says that a group's participants are as they were, but perhaps for their rate.
    """
    earlier = read_if_sound(output_dir / record.path)
    if earlier is None or earlier.status == Status.STARTED:
        return record
    if overwrite and earlier.fingerprint == record.fingerprint and earlier.version != record.version:
        return record
    heir = earlier.revised(record.rate, record.inputs if inputs_kept else earlier.inputs)
    whole = all((output_dir / path).is_file() for path in earlier.fits)
    if not whole or heir.fingerprint != record.fingerprint:
        return record
    if earlier.version != record.version:
        if not all(stored_fingerprint(output_dir / path) for path in earlier.fits):
            return record
        logger.warning(
            "%s keeps its fit from release %s, whose method differs from that of %s. To fit it again, run the command "
            "that made it, with the same --fdr and with --overwrite.",
            *(names.stem(record.entities), earlier.version, record.version),
        )
    return heir


def selected_analyses(output_dir: Path, participant: str | None, selection: Selection) -> list[Provenance]:
    """The stored analyses that --reports-only may change. The report always covers all of them."""
    chosen = [record for record in fitted_analyses(output_dir, participant) if is_selected(record, selection)]
    if not chosen:
        logger.warning("No analysis of %s matches the selection, so none is changed.", names.owner(participant))
    return chosen


def destinations_of(workspace: Workspace, heirs: Sequence[Provenance]) -> list[Destination]:
    """For --reports-only, which leaves any unfinished replacement alone unless it has to make one itself."""
    stored = (read_if_sound(workspace.output_dir / heir.path) for heir in heirs)
    if all(one and one.fingerprint == heir.fingerprint for one, heir in zip(stored, heirs, strict=True)):
        return [Destination(workspace.output_dir, heir) for heir in heirs]
    return workspace.begin(heirs, overwrite=True)


def carry_fits(output_dir: Path, destination: Destination, name: Namer) -> None:
    """Give the destination the fits that it inherits, at its own rate and with the places that ``name`` finds."""
    record, stored = destination.record, Destination.of(output_dir, destination.record.path)
    if stored is None or stored.record.stamps[0] not in record.stamps:
        return
    if record.rate != stored.record.rate:
        logger.info("%s: deciding at --fdr %g, from the stored fit.", names.stem(record.entities), record.rate)
    for region in filter(stored.has_fit, record.regions):
        fit = load_fit(stored.fit_path(region))
        if (revised := name(at_rate(fit, record.rate))) is not fit or destination.conflicts:
            destination.mark_outdated()
            save_fit(destination.fit_path(region), revised, record.fingerprint)
