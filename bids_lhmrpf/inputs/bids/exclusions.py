"""``--exclude``: the runs to leave out, by the entities that they have."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path

from bids_lhmrpf.errors import MissingInputError, UsageError
from bids_lhmrpf.inputs.bids.names import NOT_THE_RUN, Name, natural_order, parse_all, plain
from bids_lhmrpf.inputs.bids.roots import Roots, functional_files, participant_labels
from bids_lhmrpf.inputs.tables import listing

_FILE_ENDING = re.compile(r"_(bold|boldref|sbref|events|mask|timeseries|regressors)(\..*)?$")


@cache
def excluded_entities(word: str) -> dict[str, str]:
    """The name of one of a run's files stands for the run.

    >>> excluded_entities("sub-02_run-01"), excluded_entities("func/sub-02_task-a_space-T1w_bold.nii.gz")
    ({'sub': '02', 'run': '1'}, {'sub': '02', 'task': 'a'})
    """
    stem, of_a_file = _FILE_ENDING.subn("", Path(word.strip()).name)
    pairs = [part.partition("-")[::2] for part in stem.split("_")]
    entities = {key: plain(key, value) for key, value in pairs if key not in NOT_THE_RUN}
    well_formed = all(key.isalpha() and re.fullmatch("[A-Za-z0-9+]+", value) for key, value in pairs)
    if (
        not (entities and well_formed)
        or len(dict(pairs)) < len(pairs)
        or (len(entities) < len(pairs) and not of_a_file)
    ):
        raise UsageError(
            f"--exclude {word} does not name runs. Give their entities, as in sub-02_task-tap_run-1 or sub-03_ses-2, "
            "and separate several by spaces."
        )
    return entities


def is_excluded(name: Name, exclusions: Iterable[str]) -> bool:
    return any(all(name.get(key) == value for key, value in excluded_entities(word).items()) for word in exclusions)


def check_exclusions(roots: Roots, exclusions: Sequence[str]) -> None:
    """Each must match a run of the study, whoever is being analysed: a cluster gives every job the same flags."""
    faults = []
    for word in exclusions:
        participant = excluded_entities(word).get("sub")
        if not any(is_excluded(name, [word]) for name in _runs(roots, participant)):
            everyone = participant_labels(roots.derivatives)
            example = participant if participant in everyone else everyone[0]
            if participant in (None, example):
                names = {name.run: name.run_name for name in _runs(roots, example) if "task" in name.entities}
                choices = f"The runs of sub-{example} are: {listing(sorted(names.values(), key=natural_order))}"
            else:
                choices = f"The participants are: {listing(sorted(everyone, key=natural_order))}"
            faults.append(f"--exclude {word} matches no run. {choices}.")
    if faults:
        raise MissingInputError("\n".join(faults))


def _runs(roots: Roots, participant: str | None) -> Iterator[Name]:
    """Raw runs count too: one on which fMRIPrep failed may well be on the list."""
    for root in (roots.raw, roots.derivatives):
        for label in [participant] if participant else participant_labels(root):
            yield from parse_all(functional_files(root, label, "sub-*"))
