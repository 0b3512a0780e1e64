"""Signs in the events that the comparison is not the one that the study's authors would make."""

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.special import fdtrc

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.bids.events import NO_VALUE, Event, Events, type_column
from bids_lhmrpf.inputs.bids.trials import level_rows
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.limits import MIN_LEVELS
from bids_lhmrpf.settings import Factor, Level

_ACCURACY = {"acc", "accuracy", "accurate", "corr", "correct", "correctness", "iscorrect", "hit", "success"}
_ERRORS = {"err", "error", "errors", "incorrect", "wrong", "miss", "missed"}
_ANSWER_KEY = {"answer", "ans", "key", "button", "side"}  # as in correct_key, which says what would be right
_YES, _NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")
_RIGHT, _WRONG = ("correct", "hit", "success"), {"incorrect", "error", "wrong", "miss", "fail", "failure"}
_RESPONSE_TIME = re.compile(r"\b(rt|latency|(response|reaction|resp) ?time)\b")
_PHASES = {"phase", "stage", "epoch", "period"}
_UNLIKELY = 0.01  # the p value below which response times are said to differ
_FEW_TRIALS, _RARE_SHARE = 2, 1 / 3

_Trials = Mapping[str, list[tuple[Events, list[Event]]]]  # by level, each run's rows


def other_columns(runs: Sequence[Events], factor: Factor) -> dict[str, Counter[str]]:
    """How often each value occurs, in every column but the times and the conditions."""
    counts: dict[str, Counter[str]] = {}
    for events in runs:
        used = {events.table.title(name) for name in ("onset", "duration", *factor.columns) if name in events.table}
        for column in events.table.columns:
            if column and column not in used:
                with suppress(DataError):  # two columns of one name
                    counts[column] = counts.get(column, Counter()) + Counter(events.values(column))
    return counts


def advise(factor: Factor, levels: Sequence[Level], runs: Sequence[Events]) -> list[str]:
    """Warnings, each with the flag that would answer it."""
    of_runs = [(events, level_rows(events, levels)) for events in runs]
    trials = {level.name: [(events, rows[level.name]) for events, rows in of_runs] for level in levels}
    notes = [] if factor.levels else _rare_levels(trials, len(runs))
    answered = (*factor.modulators, *(condition.column for condition in factor.trials))
    taken = {events.table.title(name) for events in runs for name in answered if name in events.table}
    for column in other_columns(runs, factor):
        if column not in taken:
            with suppress(DataError):  # text among the numbers
                notes += _accuracy(column, trials) or _response_times(column, trials) or _phases(column, trials)
    return notes


def levels_flag(names: Sequence[str]) -> str:
    return shlex.join(["--levels", *names])


def _rare_levels(trials: _Trials, runs: int) -> list[str]:
    counts = {name: sum(len(rows) for _, rows in of_runs) for name, of_runs in trials.items()}
    most = max(counts.values())
    rare = [
        name
        for name, count in counts.items()
        if (count <= _FEW_TRIALS and 2 * count < most) or count <= min(_FEW_TRIALS * runs, _RARE_SHARE * most)
    ]
    if not rare:
        return []
    common = [name for name in counts if name not in rare]
    remedy = f"To make {'them controls' if rare[1:] else 'it a control'}, give {levels_flag(common)}"
    return [
        "Every trial type is a level by default, and some are rare: "
        f"{listing(f'{name} has {counts[name]} trial' + 's' * (counts[name] != 1) for name in rare)} in all. "
        "So few say little, weaken the calibration, and may be absent from other participants. "
        f"{remedy if len(common) >= MIN_LEVELS else 'Choose the conditions with --levels or --condition-column'}."
    ]


def _words(column: str) -> list[str]:
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).lower())


def _values(column: str, trials: _Trials) -> Iterator[list[str]]:
    """Those of each level in each run, in order of time."""
    for of_runs in trials.values():
        for events, rows in of_runs:
            if rows and column in events.table:
                values = events.values(column)
                yield [values[event.row] for event in sorted(rows, key=lambda event: event.onset)]


def _accuracy(column: str, trials: _Trials) -> list[str]:
    counts = Counter(value for values in _values(column, trials) for value in values)
    spelt, words = {value.lower(): value for value in counts}, _words(column)
    right: Sequence[str] = _RIGHT if _WRONG & set(spelt) else ()
    is_key = (_ANSWER_KEY & set(words[1:]) and words[0] in _ACCURACY) or words in (
        ["correct", "response"],
        ["corr", "resp"],
    )
    if not right and not is_key and len(counts) <= 4:
        right = (*_NO, NO_VALUE) if _ERRORS & set(words) else (*_YES, *_RIGHT) if _ACCURACY & set(words) else ()
    good = next((spelt[value] for value in right if value in spelt), None)
    if good is None or counts[good] == counts.total():
        return []
    return [
        f"The column {column} looks like accuracy, and is not {good} in {counts.total() - counts[good]} of the levels' "
        f"{counts.total()} trials. Where errors are commoner in one level, the response to them is taken for a "
        f"difference. To compare correct trials, give --trials {shlex.quote(f'{column}={good}')}."
    ]


def _response_times(column: str, trials: _Trials) -> list[str]:
    """By a one-way analysis of variance. Trials that last as long as the response already allow for it."""
    if not _RESPONSE_TIME.search(" ".join(_words(column))):
        return []
    times, lasting = {}, True
    for name, of_runs in trials.items():
        pairs = [
            (value, event.duration)
            for events, rows in of_runs
            if column in events.table
            for event, value in zip(rows, events.table.numbers(column, [event.row for event in rows]), strict=True)
            if value > 0
        ]
        if pairs:
            times[name], durations = np.array(pairs).T
            lasting &= np.allclose(times[name], durations, atol=0.01)
    count, levels = sum(map(len, times.values())), len(times)
    if lasting or not MIN_LEVELS <= levels < count:
        return []
    within = sum(len(values) * values.var() for values in times.values())
    between = count * np.concatenate(list(times.values())).var() - within
    ratio = between / (levels - 1) / max(within / (count - levels), 1e-12)
    if not fdtrc(levels - 1, count - levels, ratio) < _UNLIKELY:
        return []
    means = listing(f"{name} {values.mean():.4g}" for name, values in times.items())
    return [
        f"The column {column} looks like a response time, and its mean differs by level ({means}). A region that only "
        f"follows time on task would tell them apart. To allow for it, give --modulators {shlex.quote(column)}."
    ]


def _phases(column: str, trials: _Trials) -> list[str]:
    """Rows that are the parts of trials: the column is so named, or its values go round in a fixed order."""
    series = [values for values in _values(column, trials) if len(set(values)) > 1]
    values = list(dict.fromkeys(value for values in series for value in values))
    steps = Counter(step for values in series for step in pairwise(values))
    in_order = len(steps) <= len(values) <= steps.total() / 4 and all(first != second for first, second in steps)
    lengths = {event.duration for of_runs in trials.values() for _, rows in of_runs for event in rows}
    is_type = any(type_column(events.table) == column for of_runs in trials.values() for events, _ in of_runs)
    named = _PHASES & set(_words(column))
    if not (1 < len(values) <= 8 and (named or (in_order and (is_type or len(lengths) > 1)))):
        return []
    return [
        f"The rows of a level differ in {column} ({listing(values)}), which looks like the phases of a trial. They are "
        f"fitted as one response. To compare only some phases, give --trials {shlex.quote(column)}=VALUE."
    ]
