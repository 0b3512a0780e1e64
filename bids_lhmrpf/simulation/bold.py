"""One run of finger tapping: its events, head motion and BOLD series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from nilearn.glm.first_level import compute_regressor
from numpy.typing import NDArray
from scipy import signal

from bids_lhmrpf.settings import MOTION_CONFOUNDS
from bids_lhmrpf.simulation.anatomy import FINGERS
from bids_lhmrpf.simulation.fields import NoiseField

REPETITION_TIME, START_TIME = 2.0, 0.96  # s; the second is the time to which slices were corrected
_BLOCK, _REST, _LEAD = 6.0, 6.0, 10.0  # s
_NOISE, _AUTOCORRELATION = 1.4, 0.3  # percent of the mean; from one volume to the next
_HEAD_RADIUS = 50.0  # mm, which turns a rotation into a displacement


@dataclass(frozen=True, eq=False)
class Run:
    """``series`` is (volumes, nodes), in percent of each node's mean."""

    events: pd.DataFrame
    confounds: pd.DataFrame
    series: NDArray[np.float32]


def simulate_run(effects: NDArray, blocks: int, noise: NoiseField, rng: np.random.Generator) -> Run:
    """``blocks`` of tapping for each finger, whose responses in percent are ``effects`` (nodes, fingers)."""
    events = _events(blocks, rng)
    times = np.arange(START_TIME, events["onset"].iloc[-1] + _BLOCK + _REST + _LEAD, REPETITION_TIME)
    trials = (events[events["trial_type"] == finger] for finger in FINGERS)
    responses = np.hstack(
        [compute_regressor([rows["onset"], rows["duration"], np.ones(blocks)], "glover", times)[0] for rows in trials]
    )
    confounds = _head_motion(len(times), rng)
    nuisance = np.column_stack([np.cos(np.pi * times / times[-1]), 5 * confounds["trans_z"], 250 * confounds["rot_x"]])
    innovations = noise.draw(len(times), rng, np.float32)
    innovations[:, 1:] *= np.sqrt(1 - _AUTOCORRELATION**2)
    series = _NOISE * signal.lfilter([1], [1, -_AUTOCORRELATION], innovations).T
    series += responses @ effects.T + nuisance @ noise.draw(nuisance.shape[1], rng).T
    return Run(events, confounds, series.astype(np.float32))


def _events(blocks: int, rng: np.random.Generator) -> pd.DataFrame:
    order = np.concatenate([rng.permutation(FINGERS) for _ in range(blocks)])
    onsets = _LEAD + (_BLOCK + _REST) * np.arange(len(order))
    onsets[1:-1] += rng.uniform(-2, 2, len(order) - 2).round(1)
    hand, digit = zip(*(finger.split("_") for finger in order), strict=True)
    return pd.DataFrame({"onset": onsets, "duration": _BLOCK, "trial_type": order, "hand": hand, "digit": digit})


def _head_motion(volumes: int, rng: np.random.Generator) -> pd.DataFrame:
    """Tremor on a slow walk, in fMRIPrep's columns and units."""
    millimetres = rng.normal(0, 0.008, (volumes, 6)).cumsum(axis=0) + rng.normal(0, 0.012, (volumes, 6))
    displacement = np.append(np.nan, np.abs(np.diff(millimetres, axis=0)).sum(axis=1))
    parameters = millimetres / np.repeat([1, _HEAD_RADIUS], 3)
    return pd.DataFrame(np.column_stack([displacement, parameters]), columns=list(MOTION_CONFOUNDS))
