"""Opening what the app or a tool wrote."""

import warnings
from os import PathLike
from pathlib import Path

from bids_lhmrpf.api.result import Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.cohorts import is_selected, stored_cohort
from bids_lhmrpf.derivatives.folder.progress import started_participants
from bids_lhmrpf.derivatives.folder.tool_folder import read_record
from bids_lhmrpf.derivatives.loading import fitted_analyses, load_analysis
from bids_lhmrpf.derivatives.provenance import Provenance
from bids_lhmrpf.derivatives.saved import TOOL
from bids_lhmrpf.derivatives.saved_loading import load_saved
from bids_lhmrpf.derivatives.stored_fit import load_fit
from bids_lhmrpf.derivatives.stored_groups import load_group
from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import Selection


def load(
    path: str | PathLike,
    participant: str | None = None,
    *,
    task: str | None = None,
    space: str | None = None,
    session: str | None = None,
) -> Result:
    """Open a finished analysis of any release. Nothing is fitted again, and the inputs are not needed.

    Args:
        path: The output folder of the app, of ``lhmrpf fit`` or of ``Result.save``; or one ``*_fit.npz`` file.
        participant: For the app's folder, a label such as "01", or "group". By default it is the group if there is
            one, or else the only participant.
        task, space, session: Needed only if the participant has several analyses. A space may carry its resolution,
            as in "MNI152NLin2009cAsym:res-2".

    ::

        result = load("out", participant="01")
    """
    folder = Path(path).expanduser().absolute()
    record = read_record(folder)
    if folder.is_file() or (record and record["tool"] == TOOL):
        if any(one is not None for one in (participant, task, space, session)):
            raise UsageError(f"{path} holds just one analysis. Leave out participant, task, space and session.")
        return Result(*load_saved(folder, record)) if record else Result(load_fit(folder))
    if record and record["tool"] == "demo":
        folder /= "out"
    label = _owner(folder, participant)
    wanted = Selection(folder, tasks=_one(task, "task"), sessions=_one(session, "ses"), space=space)
    chosen = _choose(folder, label, wanted)
    if label is not None:
        return Result(load_analysis(folder, chosen))
    if cohort := stored_cohort(folder, chosen):
        group = load_group(folder, cohort, chosen)
        return Result(group.analysis, group)
    if not chosen.regions:
        raise DataError(f"The group results in {folder} are out of date. Run the group level again.")
    warnings.warn(
        f"The group's participants in {folder} have changed or gone, so only its own fit is opened.", stacklevel=2
    )
    return Result(load_analysis(folder, chosen))


def _one(label: str | None, key: str) -> tuple[str, ...]:
    return () if label is None else (str(label).removeprefix(f"{key}-"),)


def _owner(folder: Path, participant: str | None) -> str | None:
    """None for the group."""
    labels, has_group = started_participants(folder), bool(fitted_analyses(folder, None))
    choices = listing(map(repr, labels + [names.GROUP] * has_group))
    if not labels and not has_group:
        raise MissingInputError(
            f"{folder} {'holds no results' if folder.is_dir() else 'does not exist'}. Give the output folder of "
            "bids-lhmrpf, of lhmrpf fit or of Result.save."
        )
    if participant is None:
        if not has_group and labels[1:]:
            raise UsageError(f"{folder} holds several participants. Choose one with participant=: {choices}.")
        return None if has_group else labels[0]
    (label,) = _one(participant, "sub")
    if label not in labels and not (has_group and label == names.GROUP):
        raise MissingInputError(f"{folder} holds no results of {participant!r}. It has those of: {choices}.")
    return label if label in labels else None


def _choose(folder: Path, label: str | None, wanted: Selection) -> Provenance:
    records = fitted_analyses(folder, label)
    if not records:
        raise MissingInputError(f"The analysis of {names.owner(label)} in {folder} has not finished. Run it again.")
    matching = [record for record in records if is_selected(record, wanted)]
    if len(matching) == 1:
        return matching[0]
    stems = listing(names.stem(names.without(record.entities, "sub")) for record in matching or records)
    raise (UsageError if matching else MissingInputError)(
        f"{folder} holds {'several' if matching else 'no'} such analyses of {names.owner(label)}. "
        f"Choose with task=, space= and session= among: {stems}."
    )
