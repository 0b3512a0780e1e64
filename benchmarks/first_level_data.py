"""Simulated four-finger datasets of any size for first_level.py, written quickly.

As in fMRIPrep's output, every voxel holds float32 noise, so the files hardly compress. Only the regions get noise of
their own and a response; elsewhere each volume is a different stretch of one long random sequence.
"""

import json
import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

REPETITION_TIME = 2.0
PARTICIPANTS = 1000
_FINGERS = ("leftIndex", "leftMiddle", "rightIndex", "rightMiddle")
_SPACE = "space-MNI152NLin2009cAsym"


@dataclass(frozen=True)
class Job:
    shape: tuple[int, int, int]
    volumes: int
    voxels: int  # in the three regions together
    runs: int
    participants: int = 1

    @property
    def name(self) -> str:
        return f"{self.participants}x{self.runs}-runs_{'x'.join(map(str, (*self.shape, self.volumes)))}_{self.voxels}"

    def shrunk(self) -> "Job":
        return replace(self, shape=tuple(length // 5 for length in self.shape), voxels=self.voxels // 125)


def bold_files(root: Path) -> list[Path]:
    return sorted(root.glob("derivatives/fmriprep/sub-01/func/*_bold.nii.gz"))


def write_dataset(folder: str, job: Job) -> None:
    """Does nothing if the dataset is complete: its description is written last."""
    import nibabel as nb
    import numpy as np

    root = Path(folder)
    if (root / "dataset_description.json").exists():
        return
    raw, derived = root / "sub-01" / "func", root / "derivatives" / "fmriprep" / "sub-01" / "func"
    raw.mkdir(parents=True, exist_ok=True)
    derived.mkdir(parents=True, exist_ok=True)

    axes = np.ix_(*(np.linspace(-1, 1, length, dtype=np.float32) for length in job.shape))
    brain = sum(axis**2 for axis in axes) < 0.85
    distance = axes[0] ** 2 + axes[1] ** 2 + (2 * axes[2]) ** 2
    inside = np.zeros(job.shape, bool)
    inside.flat[np.argsort(distance, axis=None)[: job.voxels]] = True
    labels = inside * (1 + (axes[1] > 0) + (axes[1] > 0.2))
    images = {root / "regions.nii.gz": labels, root / "regions_mask.nii.gz": inside}
    images |= {derived / f"{_stem(run)}_{_SPACE}_desc-brain_mask.nii.gz": brain for run in range(job.runs)}
    for path, values in images.items():
        nb.Nifti1Image(values.astype(np.uint8), np.diag([1.5, 1.5, 1.5, 1])).to_filename(path)

    # Each finger has a patch of its own, and all four share a response elsewhere.
    patches = np.digitize(np.broadcast_to(axes[0], job.shape), [-0.3, -0.15, 0, 0.15, 0.3]) - 1
    sites = np.flatnonzero(inside.ravel("F"))
    effects = 0.5 + 1.5 * (patches.ravel("F")[sites] == np.arange(len(_FINGERS))[:, None])
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda run: _write_run(raw, derived, run, job, sites, effects), range(job.runs)))
    for participant in range(2, job.participants + 1):
        _link_participant(root, [*raw.iterdir(), *derived.iterdir()], f"sub-{participant:02}")
    (root / "task-tap_bold.json").write_text(json.dumps({"RepetitionTime": REPETITION_TIME}))
    (root / "dataset_description.json").write_text(json.dumps({"Name": job.name, "BIDSVersion": "1.8.0"}))


def _stem(run: int) -> str:
    return f"sub-01_task-tap_run-{run + 1}"


def _write_run(raw: Path, derived: Path, run: int, job: Job, sites, effects) -> None:
    import nibabel as nb
    import numpy as np
    import pandas as pd
    from isal import igzip

    from bids_lhmrpf.glm.regressors import response
    from bids_lhmrpf.settings import MOTION_CONFOUNDS

    rng = np.random.default_rng(run)
    times = REPETITION_TIME * np.arange(job.volumes)
    order = np.concatenate([rng.permutation(len(_FINGERS)) for _ in range(4)])
    onsets, durations = np.linspace(8, times[-1] - 20, len(order)).round(1), np.full(len(order), 6.0)
    events = pd.DataFrame({"onset": onsets, "duration": durations, "trial_type": np.array(_FINGERS)[order]})
    events.to_csv(raw / f"{_stem(run)}_events.tsv", sep="\t", index=False)
    confounds = pd.DataFrame(rng.uniform(0, 0.1, (job.volumes, 7)), columns=MOTION_CONFOUNDS)
    confounds.to_csv(derived / f"{_stem(run)}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    responses = np.hstack([response(onsets[order == k], durations[order == k], times, "glover") for k in range(4)])

    header = nb.Nifti1Header()
    header.set_data_shape((*job.shape, job.volumes))
    header.set_sform(np.diag([1.5, 1.5, 1.5, 1]), "mni")
    header.set_zooms((1.5, 1.5, 1.5, REPETITION_TIME))
    header.set_data_offset(header.single_vox_offset)
    size = math.prod(job.shape)
    background = 1000 + 20 * rng.standard_normal(2 * size, np.float32)
    noise = rng.standard_normal(len(sites))
    with igzip.open(derived / f"{_stem(run)}_{_SPACE}_desc-preproc_bold.nii.gz", "wb", compresslevel=1) as stream:
        stream.write(header.binaryblock.ljust(header.single_vox_offset, b"\0"))
        for heights in responses:
            volume = background[rng.integers(size) :][:size].copy()
            noise = 0.3 * noise + math.sqrt(1 - 0.3**2) * rng.standard_normal(len(sites))
            volume[sites] = 1000 + 10 * (heights @ effects + 2 * noise)
            stream.write(volume.data)


def _link_participant(root: Path, files: list[Path], name: str) -> None:
    for source in files:
        target = root / str(source.relative_to(root)).replace("sub-01", name)
        target.parent.mkdir(parents=True, exist_ok=True)
        if not target.exists():
            target.hardlink_to(source)
