"""Small BIDS trees with fMRIPrep-style derivatives, whose images hold known effects."""

import json
import warnings
import zlib
from dataclasses import dataclass, fields
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
from nilearn.glm.first_level import compute_regressor

from bids_lhmrpf.inputs import first_level
from bids_lhmrpf.settings import MOTION_CONFOUNDS, AnalysisSettings, Factor, FirstLevel, Level, Selection
from bids_lhmrpf.workflow.participant import bold_runs
from bids_lhmrpf.workflow.plan import plan_participant
from bids_lhmrpf.workflow.recording import context

MNI = "space-MNI152NLin2009cAsym"
SHAPE = (3, 3, 2)
AFFINE = np.diag([2.0, 2.0, 2.0, 1.0])
EFFECTS = {"a": 1.0, "b": 3.0}  # in percent


def estimate(plan, settings, regions=None, nprocs=1):
    """The first level of a plan's regions, as the app makes it."""
    analysis = AnalysisSettings(Selection(plan.roots.raw), first_level=settings)
    return first_level.estimate(context(plan, analysis), bold_runs(plan), regions or plan.regions, settings, nprocs)


def seeded(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def make_events(name, types=tuple(EFFECTS), trials=4, spacing=16.0):
    """Trials of 3 s in an order, and with a jitter, that differ from name to name."""
    rng = seeded(name)
    count = trials * len(types)
    onsets = np.round(6 + spacing * np.arange(count) + rng.uniform(0, 6, count), 2)
    return pd.DataFrame({"onset": onsets, "duration": 3.0, "trial_type": rng.permutation(np.repeat(types, trials))})


def make_confounds(name, volumes):
    table = pd.DataFrame(seeded(name).uniform(0, 0.2, (volumes, 7)).round(5), columns=MOTION_CONFOUNDS)
    table.loc[0, "framewise_displacement"] = np.nan
    return table


def simulate(events, effects, frame_times, shape=SHAPE, noise=0.01, name="", column="trial_type"):
    """BOLD (*shape, volumes) with a mean of 1000. An effect is a number or an array of ``shape``, in percent."""
    percent = seeded(name).normal(0, noise, (*shape, len(frame_times)))
    for trial_type, effect in effects.items():
        rows = events[events[column] == trial_type]
        if len(rows):
            trials = np.array([rows.onset, rows.duration, np.ones(len(rows))], dtype=float)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                regressor = compute_regressor(trials, "glover", frame_times, oversampling=100)[0][:, 0]
            percent += np.asarray(effect)[..., None] * (regressor - regressor.mean())
    return (1000 + 10 * percent).astype(np.float32)


def write(path, content, header_tr=1.0):
    """A table, a sidecar, an image or plain text, by the type of ``content``."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content.to_csv(path, sep="\t", index=False, na_rep="n/a")
    elif isinstance(content, dict):
        path.write_text(json.dumps(content))
    elif isinstance(content, np.ndarray):
        image = nb.Nifti1Image(content, AFFINE)
        image.header["pixdim"][4] = header_tr
        image.to_filename(path)
    else:
        path.write_text(content, encoding="utf-8")
    return path


def func_folder(root, name):
    return root.joinpath(*(part for part in name.split("_") if part.startswith(("sub-", "ses-"))), "func")


@dataclass
class RunPaths:
    bold: Path
    sidecar: Path
    mask: Path
    confounds: Path
    events: Path


class Tree:
    def __init__(self, root, derivatives="derivatives/fmriprep"):
        self.root, self.derivatives = root, root / derivatives
        write(root / "dataset_description.json", {"Name": "test", "BIDSVersion": "1.8.0"})

    def add_run(
        self,
        name="sub-01_task-tap_run-1",
        *,
        raw_name=None,
        space=MNI,
        events=None,
        effects=EFFECTS,
        volumes=80,
        tr=2.0,
        start=None,
        header_tr=1.0,
        shape=SHAPE,
        noise=0.01,
    ):
        """Write every file of one run. ``raw_name`` is its name in the raw tree, if that differs."""
        events = make_events(name, tuple(effects)) if events is None else events
        data = simulate(events, effects, (start or 0) + tr * np.arange(volumes), shape, noise, name)
        sidecar = {"RepetitionTime": tr} | ({} if start is None else {"SliceTimingCorrected": True, "StartTime": start})
        folder, stem = func_folder(self.derivatives, name), "_".join(filter(None, [name, space]))
        return RunPaths(
            write(folder / f"{stem}_desc-preproc_bold.nii.gz", data, header_tr),
            write(folder / f"{stem}_desc-preproc_bold.json", sidecar),
            write(folder / f"{stem}_desc-brain_mask.nii.gz", np.ones(shape, np.uint8)),
            write(folder / f"{name}_desc-confounds_timeseries.tsv", make_confounds(name, volumes)),
            write(func_folder(self.root, name) / f"{raw_name or name}_events.tsv", events),
        )

    def analysis(self, levels=(), regions=("brain",), **options):
        """``options`` are fields of ``Selection``, ``Factor`` and ``FirstLevel``. A level may be a plain type."""
        options = {"bids_dir": self.root} | options
        options["levels"] = tuple(Level(level, (level,)) if isinstance(level, str) else level for level in levels)
        parts = [
            kind(**{field.name: options.pop(field.name) for field in fields(kind) if field.name in options})
            for kind in (Selection, Factor, FirstLevel)
        ]
        assert not options, options
        return AnalysisSettings(*parts, regions=tuple(regions))

    def plans(self, participant="01", **options):
        return plan_participant(self.analysis(**options), participant)

    def plan(self, **options):
        [plan] = self.plans(**options)
        return plan

    def effects(self, participant="01", **options):
        """(runs, levels), averaged over all regions."""
        plan = self.plan(participant=participant, **options)
        regions = estimate(plan, self.analysis(**options).first_level).values()
        return np.concatenate([region.effects for region in regions], axis=1).mean(axis=1)


def assert_effects(found, expected=(EFFECTS["a"], EFFECTS["b"])):
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), atol=0.02)
