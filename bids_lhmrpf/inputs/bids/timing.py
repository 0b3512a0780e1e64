"""When each volume was taken. Sidecars say so; an image header's repetition time is never trusted."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError, MissingInputError, UserError
from bids_lhmrpf.inputs.bids.runs import RunFiles
from bids_lhmrpf.inputs.text_files import read_json

SHORTEST_TR, LONGEST_TR = 0.01, 30.0
_FARTHEST_START = 60.0
_SPARSE = 0.2  # the silent share of a repetition; fMRIPrep also gives a DelayTime to the brief gap of ordinary scans

Metadata = dict[str, tuple[Any, Path]]  # each value, and the sidecar that gave it


@dataclass(frozen=True)
class Timing:
    repetition_time: float
    start_time: float  # of the first volume, on the clock of the events
    warnings: tuple[str, ...] = ()

    def frame_times(self, volumes: int) -> NDArray[np.float64]:
        return self.start_time + self.repetition_time * np.arange(volumes)


def read_timing(files: RunFiles) -> Timing:
    derived = _merge(files.sidecars)
    try:
        raw = _merge(files.raw_sidecars)
    except UserError:
        if "RepetitionTime" not in derived:
            raise
        raw = {}  # they are needed only as a fallback, and may never have been fetched
    known = raw | derived
    if "RepetitionTime" not in known:
        if "VolumeTiming" in known:
            raise DataError(f"{known['VolumeTiming'][1]} gives VolumeTiming. Only evenly spaced volumes can be fitted.")
        raise MissingInputError(
            f"No sidecar gives a RepetitionTime for {files.bold[0]}. Add it, in seconds, to a JSON file of that name."
        )
    step = _seconds(known, "RepetitionTime", SHORTEST_TR, LONGEST_TR)
    notes = []
    stated, source = raw.get("RepetitionTime", (step, None))
    if isinstance(stated, int | float) and not math.isclose(stated, step, rel_tol=1e-4):
        notes.append(f"{source} gives a RepetitionTime of {stated:g} s; the derivative's {step:g} s is used.")

    if "StartTime" in derived:
        return Timing(step, _seconds(derived, "StartTime", -_FARTHEST_START, _FARTHEST_START), tuple(notes))
    corrected, source = derived.get("SliceTimingCorrected", (None, None))
    if not isinstance(corrected, bool | None):
        raise DataError(f"{source}: SliceTimingCorrected is {corrected!r:.60}. Write true or false, with no quotes.")
    middle, silence = _acquisition(known, step)
    sparse = silence >= _SPARSE * step
    if corrected is True:
        notes.append(
            f"Slice timing was corrected, to a time not stated; {middle:g} s into each volume is used. "
            "If that is wrong, add StartTime to the derivative's sidecar."
        )
    elif corrected is None and "SliceTiming" in raw and not sparse:
        notes.append(
            "No sidecar says whether slice timing was corrected, so volumes are timed at their start. Unless told "
            f'not to, fMRIPrep before 20.2.4 did correct it: then add "StartTime": {middle:g} to its sidecars.'
        )
    return Timing(step, middle if corrected is True or sparse else 0.0, tuple(notes))


def _merge(sidecars: tuple[Path, ...]) -> Metadata:
    return {key: (value, path) for path in sidecars for key, value in read_json(path).items() if value is not None}


def _seconds(metadata: Metadata, key: str, lowest: float, highest: float) -> float:
    value, path = metadata[key]
    try:
        seconds = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        seconds = math.nan
    if not lowest <= seconds <= highest:
        bounds = f"from {lowest:g} to {highest:g}"
        raise DataError(f"{path}: {key} is {value!r:.60}. It must be a number of seconds (not milliseconds), {bounds}.")
    return seconds


def _acquisition(metadata: Metadata, repetition_time: float) -> tuple[float, float]:
    """The middle of a volume's acquisition, which is fMRIPrep's default target, and the silence after it."""
    silence = 0.0
    if "DelayTime" in metadata:
        silence = _seconds(metadata, "DelayTime", 0, repetition_time)
    else:
        for key in ("FrameAcquisitionDuration", "AcquisitionDuration"):  # converters also give the whole scan's here
            lasting = metadata.get(key, (None,))[0]
            if isinstance(lasting, int | float) and 0 < lasting < repetition_time:
                silence = repetition_time - lasting
    times = metadata.get("SliceTiming", (None,))[0]
    if (
        isinstance(times, list)
        and times
        and all(isinstance(t, int | float) and 0 <= t <= repetition_time for t in times)
    ):
        if (shots := len(set(times))) > 1 and not silence:
            silence = repetition_time - (max(times) - min(times)) * shots / (shots - 1)
        return (min(times) + max(times)) / 2, silence
    return (repetition_time - silence) / 2, silence
