"""What should have been found and was not: runs with no preprocessed BOLD, and why there is none at all."""

from collections.abc import Sequence

from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.inputs.bids.index import Index, index_participant
from bids_lhmrpf.inputs.bids.names import Name, parse_all
from bids_lhmrpf.inputs.bids.resampling import is_preprocessed_bold
from bids_lhmrpf.inputs.bids.roots import Roots, functional_files, participant_labels
from bids_lhmrpf.inputs.tables import listing


def unprocessed_runs(roots: Roots, participant: str, index: Index, images: Sequence[Name]) -> list[Name]:
    """One file of each run that left a trace in either dataset and has none of the ``images``.

    That is how a run looks when fMRIPrep failed on it, or was told to pass it over.
    """
    raw = parse_all(functional_files(roots.raw, participant, "*_task-*"))
    general = [name for name in raw if name.suffix == "events" or (name.suffix, name.extension) == ("bold", ".json")]
    acquired = [name for name in raw if name.suffix == "bold" and name not in general]
    acquired += [name for name in index.files if "task" in name.entities and name.path.parent.name == "func"]
    acquired += filter(is_preprocessed_bold, index.files)
    done, recorded = {image.acquisition for image in images}, {name.acquisition for name in raw}
    renamed = done - recorded  # as C-PAC adds ses-1 and run-1

    absent = [
        name
        for name in sorted(general, key=lambda name: name.suffix != "events")
        if not any(set(name.acquisition) <= set(acquisition) for acquisition in done)
    ]
    absent += [
        name
        for name in acquired
        if name.acquisition not in done and not any(set(name.acquisition) <= set(other) for other in renamed)
    ]
    runs: dict[tuple[tuple[str, str], ...], Name] = {}
    for name in absent:
        if name.is_magnitude and "task" in name.entities:
            runs.setdefault(name.acquisition, name)
    return list(runs.values())


def describe_unprocessed(name: Name) -> str:
    if is_preprocessed_bold(name) and name.path.parent.name != "func":
        return f"{name.path} is not in a func folder, so that run is left out."
    return f"{name.path.name} has no preprocessed BOLD, so that run is left out."


def why_no_bold(roots: Roots, participant: str, index: Index) -> DataError | MissingInputError:
    def has(*patterns: str) -> bool:
        return any(functional_files(roots.derivatives, participant, pattern) for pattern in patterns)

    if misplaced := sorted({name.path.parent for name in index.files if is_preprocessed_bold(name)}):
        return MissingInputError(
            f"The preprocessed BOLD of sub-{participant} lies in {listing(misplaced, most=3)}, outside func/. Move or "
            f"link it to {index.folder}/[ses-LABEL/]func/, or name fMRIPrep's own output with --derivatives."
        )
    if has("*_bold_*preproc.nii*", "*_bold_confounds.tsv"):
        return DataError(
            f"{index.folder} is named as by fMRIPrep 1.1 or earlier, which is too old. Rerun with version 1.2 or later."
        )
    if has("*_desc-hmc_*", "*_desc-coreg_*"):
        return MissingInputError(
            f"{index.folder} has transforms but no preprocessed BOLD, as fMRIPrep's --level minimal and --level "
            "resampling leave it. Rerun fMRIPrep with --level full."
        )
    return MissingInputError(
        f"{index.folder} has no preprocessed BOLD (func/*_desc-preproc_bold.nii.gz, *_bold.func.gii or "
        "*_bold.dtseries.nii). Check that fMRIPrep finished, without --anat-only."
    )


def why_no_events(roots: Roots, bold: Name) -> MissingInputError:
    participant = bold.entities["sub"]
    files = index_participant(roots.raw, participant).files if participant in participant_labels(roots.raw) else []
    for name in files:
        if (name.suffix, name.extension) == ("events", ".tsv") and name.applies_to(bold):
            return MissingInputError(
                f"The events of {bold.run_name} lie outside func/, at {name.path}. If their onsets count from the "
                f"start of the run, read them with --events-dir {roots.raw}."
            )
    return MissingInputError(
        f"There is no {bold.run_name}_events.tsv in {' or '.join(map(str, filter(None, (roots.events, roots.raw))))}, "
        "and no events file higher in the tree applies. Add it, name the folder that has it with --events-dir, or "
        f"give --exclude {bold.run_name}."
    )
