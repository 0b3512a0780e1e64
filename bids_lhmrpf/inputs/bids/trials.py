"""A run's events as the trials of each level, of each control and of each modulator."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.glm.design import Modulator, Trials
from bids_lhmrpf.inputs.bids.events import NO_VALUE, Event, Events
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import Level

_Times = tuple[float, float]


@dataclass(frozen=True)
class RunTrials:
    """What ``build_design`` takes. Every level is here, if only with no trials."""

    levels: dict[str, Trials]
    controls: dict[str, Trials | Modulator]
    warnings: tuple[str, ...]


def level_rows(events: Events, levels: Sequence[Level]) -> dict[str, list[Event]]:
    """The rows of each level, in order of type and time. A row that repeats another is there once."""
    by_type = _by_kind(event for event in events.rows if event.eligible)
    return {level.name: [event for name in level.trial_types for event in by_type.get(name, ())] for level in levels}


def modulator_centres(
    runs: Sequence[Events], levels: Sequence[Level], columns: Sequence[str], subject: str
) -> dict[str, float]:
    """Each column's mean over all the levels' trials in all runs. A level's effect is its response at that value."""
    centres = {}
    for column in columns:
        holders = [events for events in runs if column in events.table]
        if not holders:
            choices = listing(dict.fromkeys(name for events in runs for name in events.table.columns))
            raise DataError(f"--modulators {column} is no column of the events of {subject}. They have: {choices}.")
        if not any(np.isfinite(_numbers(events, column, events.rows)).any() for events in holders):
            raise DataError(f"--modulators {column} is n/a in every trial of {subject}. Leave it out.")
        values = np.concatenate(
            [_numbers(events, column, rows) for events in holders for rows in level_rows(events, levels).values()]
        )
        centres[column] = float(np.nanmean(values)) if np.isfinite(values).any() else 0.0
    return centres


def sort_trials(events: Events, levels: Sequence[Level], centres: Mapping[str, float] | None = None) -> RunTrials:
    """``centres`` names the modulators. A bad time is an error in a level's row, and a warning in a control's."""
    of_levels = level_rows(events, levels)
    counted = [event for rows in of_levels.values() for event in rows]
    for event in sorted(counted):
        _check_times(events, event)
    compared = {name for level in levels for name in level.trial_types}
    others = [event for event in events.rows if not (event.eligible and event.kind in compared)]
    repeats = len(events.rows) - len(others) - len(counted)
    notes: list[str] = []
    others = _without_descriptions(_mend_times(others, notes), of_levels, notes)
    of_controls = _by_kind(others)
    if repeats := repeats + len(others) - sum(map(len, of_controls.values())):
        notes.append(f"Rows that repeat an earlier one's onset, duration and type are counted once: {repeats}.")

    controls: dict[str, Trials | Modulator] = {name: _times(rows) for name, rows in of_controls.items()}
    for column, centre in centres.items() if centres and events.rows else ():
        if column in events.table:
            controls |= _modulators(events, column, centre, list(of_levels.values()), of_controls.values(), notes)
        else:
            notes.append(f"The events have no column {column}, so it modulates nothing here.")
    return RunTrials({name: _times(rows) for name, rows in of_levels.items()}, controls, tuple(notes))


def _by_kind(rows: Iterable[Event]) -> dict[str, list[Event]]:
    distinct: dict[str, dict[_Times, Event]] = {}
    for event in rows:
        distinct.setdefault(event.kind, {}).setdefault((event.onset, event.duration), event)
    return {kind: [event for _, event in sorted(distinct[kind].items())] for kind in sorted(distinct)}


def _times(rows: Sequence[Event]) -> Trials:
    return np.array([event.onset for event in rows]), np.array([event.duration for event in rows])


def _numbers(events: Events, column: str, rows: Iterable[Event]) -> NDArray[np.float64]:
    return events.table.numbers(column, [event.row for event in rows])


def _check_times(events: Events, event: Event) -> None:
    remedy = f"or make {event.kind!r} a control by leaving it out of --levels"
    if math.isnan(event.onset):
        raise events.table.error("onset", event.row, f"is missing. Give it in seconds; {remedy}")
    if not event.duration >= 0:
        fault = "negative" if event.duration < 0 else "missing"
        raise events.table.error("duration", event.row, f"is {fault}. Give seconds, or 0 for an impulse; {remedy}")


def _mend_times(controls: Sequence[Event], notes: list[str]) -> list[Event]:
    def counted(rows: Sequence[Event]) -> str:
        return f"{len(rows)} ({listing(sorted({event.kind for event in rows}), most=5)})"

    if untimed := [event for event in controls if math.isnan(event.onset)]:
        notes.append(f"Rows of controls that have no onset are skipped: {counted(untimed)}.")
    timed = [event for event in controls if not math.isnan(event.onset)]
    if brief := [event for event in timed if not event.duration >= 0]:
        notes.append(f"Rows of controls with a missing or negative duration are taken as impulses: {counted(brief)}.")
    return [event if event.duration >= 0 else event._replace(duration=0.0) for event in timed]


def _without_descriptions(controls: list[Event], levels: Mapping[str, list[Event]], notes: list[str]) -> list[Event]:
    """Some tables list each trial twice, once with no condition. As controls, those rows would cancel the level."""
    bare = {(event.onset, event.duration) for event in controls if NO_VALUE in event.cell}
    of_levels = ({(event.onset, event.duration) for event in rows} for rows in levels.values())
    twice = {times for trials in of_levels if trials <= bare for times in trials}
    kept = [event for event in controls if NO_VALUE not in event.cell or (event.onset, event.duration) not in twice]
    if len(kept) < len(controls):
        notes.append(
            f"Rows with no condition that only repeat the times of a level are skipped: {len(controls) - len(kept)}."
        )
    return kept


def _modulators(
    events: Events,
    column: str,
    centre: float,
    levels: Sequence[Sequence[Event]],
    controls: Iterable[Sequence[Event]],
    notes: list[str],
) -> dict[str, Modulator]:
    """One slope for all the levels' trials. Controls that have values get another, about each one's own mean."""
    modulators = {}
    numbers = np.full(len(events.table), np.nan)
    numbers[[event.row for event in events.rows]] = _numbers(events, column, events.rows)
    of_levels = [np.nan_to_num(numbers[[event.row for event in rows]] - centre) for rows in levels]
    if any(len(set(own.tolist())) > 1 for own in of_levels):
        trials = [event for rows in levels for event in rows]
        modulators[f"{column} (modulator)"] = (*_times(trials), np.concatenate(of_levels))
    elif np.isfinite(numbers[[event.row for rows in levels for event in rows]]).any():
        notes.append(
            f"{column} does not vary within any level, so it cannot be told from them, and modulates nothing here."
        )
    rows: list[Event] = []
    heights: list[float] = []
    for control in controls:
        values = numbers[[event.row for event in control]]
        if len(set(values[np.isfinite(values)].tolist())) > 1:
            rows += control
            heights += np.nan_to_num(values - np.nanmean(values)).tolist()
    return modulators | ({f"{column} (modulator of controls)": (*_times(rows), np.array(heights))} if rows else {})
