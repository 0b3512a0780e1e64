"""A tiny study with a known truth, in a volume, on a surface or in CIFTI, and helpers to run the app on it.

Every space is two square sheets of ``side`` by ``side`` sites. In a patch of the first, the first level stands apart.
"""

import json
from contextlib import ExitStack
from dataclasses import dataclass
from unittest import mock

import nibabel as nb
import numpy as np
import pandas as pd
from nilearn.glm.first_level import compute_regressor
from scipy import ndimage

from bids_lhmrpf.cli.app import main
from bids_lhmrpf.settings import MOTION_CONFOUNDS
from tests.support import images

QUICK = ("--preset", "paper", "--iterations", "900", "--burn-in", "800", "--thin", "2")
TR = 2.0


@dataclass(frozen=True)
class PatchStudy:
    """``spread`` is the standard deviation of each participant's own, spatially smooth, effects."""

    kind: str = "volume"
    space: str = "MNI152NLin2009cAsym"
    levels: tuple = ("a", "b", "c")
    participants: int = 1
    sessions: tuple = (None,)
    tasks: tuple = ("tap",)
    runs: int = 2
    side: int = 8
    strength: float = 3.0
    spread: float = 0.0
    seed: int = 0

    @property
    def patch(self):
        inside = np.zeros((2, self.side, self.side), bool)
        inside[0, 1 : self.side * 3 // 4, 1 : self.side * 3 // 4] = True
        return inside.ravel()

    def write(self, root):
        """Returns the raw dataset. Beside it lie the meshes, and a mask of each sheet."""
        bids = root / "bids"
        write_json(bids / "dataset_description.json", {"Name": "Patch", "BIDSVersion": "1.10.0"})
        made_by = {"Name": "fMRIPrep", "DatasetType": "derivative", "GeneratedBy": [{"Name": "fMRIPrep"}]}
        write_json(bids / "derivatives/fmriprep/dataset_description.json", made_by)
        for index, (hemi, name) in enumerate([("L", "first"), ("R", "second")]):
            images.write_mesh(root / f"{hemi}.surf.gii", *images.flat_mesh(self.side, step=2.0), hemi)
            sheet = np.zeros((2, self.side, self.side), bool)
            sheet[index] = True
            images.write_nifti(root / f"{name}.nii.gz", sheet)
        for participant in range(1, self.participants + 1):
            self.write_participant(bids, participant)
        return bids

    def flags(self, bids):
        meshes = [bids.parent / f"{hemi}.surf.gii" for hemi in "LR"]
        return () if self.kind == "volume" else ("--mesh", *meshes)

    def write_participant(self, bids, participant):
        rng = np.random.default_rng([self.seed, participant])
        own = ndimage.gaussian_filter(rng.normal(size=(2, self.side, self.side, len(self.levels))), (0, 1, 1, 0))
        effects = 1 + self.spread * own.reshape(-1, len(self.levels)) / own.std()
        effects[self.patch, 0] += self.strength
        for session in self.sessions:
            parts = [f"sub-{participant:02d}", *([f"ses-{session}"] if session else [])]
            for task in self.tasks:
                for run in range(1, self.runs + 1):
                    prefix = "/".join([*parts, "func", "_".join([*parts, f"task-{task}", f"run-{run}"])])
                    self._write_run(bids, prefix, effects, rng)

    def _write_run(self, bids, prefix, effects, rng):
        types = np.concatenate([rng.permutation(len(self.levels)) for _ in range(3)])
        onsets = 6 + 16.0 * np.arange(len(types))
        times = TR * np.arange(int(onsets[-1] / TR) + 16)
        events = pd.DataFrame({"onset": onsets, "duration": 8, "trial_type": np.array(self.levels)[types]})
        write_table(bids / f"{prefix}_events.tsv", events)
        stem = f"{bids}/derivatives/fmriprep/{prefix}"
        motion = pd.DataFrame(np.abs(rng.normal(0, 0.05, (len(times), 7))), columns=MOTION_CONFOUNDS)
        write_table(bids / f"{stem}_desc-confounds_timeseries.tsv", motion)
        design = np.hstack(
            [
                compute_regressor((onsets[types == level], [8] * 3, [1] * 3), "glover", times, oversampling=8)[0]
                for level in range(len(self.levels))
            ]
        )
        series = 100 + design @ effects.T + rng.normal(size=(len(times), len(effects)))
        for name in self._write_series(bids / stem, series.astype(np.float32)):
            write_json(bids / f"{stem}_{name}.json", {"RepetitionTime": TR})

    def _write_series(self, stem, series):
        def path(ending):
            return stem.with_name(f"{stem.name}_{ending}")

        space = f"space-{self.space}"
        if self.kind == "volume":
            volume = series.T.reshape(2, self.side, self.side, -1)
            images.write_nifti(path(f"{space}_desc-preproc_bold.nii.gz"), volume)
            images.write_nifti(path(f"{space}_desc-brain_mask.nii.gz"), np.ones(volume.shape[:3], bool))
            return [f"{space}_desc-preproc_bold"]
        if self.kind == "surface":
            for hemi, half in zip("LR", np.split(series, 2, axis=1), strict=True):
                images.write_gifti_series(path(f"hemi-{hemi}_{space}_bold.func.gii"), half)
            return [f"hemi-{hemi}_{space}_bold" for hemi in "LR"]
        models = images.brain_models(dict.fromkeys("LR", np.ones(self.side**2, bool)))
        images.write_dtseries(path(f"{space}_bold.dtseries.nii"), series, models)
        return [f"{space}_bold"]


VOLUME = PatchStudy()
SURFACE = PatchStudy(kind="surface", space="fsaverage5")
CIFTI = PatchStudy(kind="cifti", space="fsLR_den-91k")


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))


def write_table(path, table):
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, sep="\t", index=False)


def two_regions(bids):
    return ("--roi", *(f"{name}={bids.parent / name}.nii.gz" for name in ("first", "second")))


def run_app(bids, out, *flags, level="participant", report=False):
    """The exit code. Drawing takes longer than all the rest, so by default a report only lists what it was given."""
    with ExitStack() as stack:
        if not report:
            stack.enter_context(mock.patch("bids_lhmrpf.report.participant.render_participant", _listing))
            stack.enter_context(mock.patch("bids_lhmrpf.report.group.render_group", _group_listing))
        return main([str(word) for word in (bids, out, level, "--nprocs", 1, *flags)])


def _listing(analyses, min_cluster):
    return f"{[(analysis.entities, analysis.settings) for analysis in analyses]} {min_cluster}"


def _group_listing(results, min_cluster):
    return repr([(one.analysis.settings, len(one.analysis.regions), one.summaries, one.notes) for one in results])


def read_map(folder, ending):
    """The value at every site, from whichever files end like this before their extension."""
    paths = sorted(path for path in folder.rglob(f"*_{ending}.*") if path.suffix not in (".json", ".tsv"))
    assert len(paths) == (2 if paths[0].suffix == ".gii" else 1), paths
    loaded = [nb.load(path) for path in paths]
    return np.concatenate([np.ravel(one.agg_data() if hasattr(one, "darrays") else one.dataobj) for one in loaded])


def read_sidecar(folder, ending):
    return json.loads(min(folder.rglob(f"*_{ending}.json")).read_bytes())


def read_tsv(folder, ending):
    return pd.read_csv(min(folder.rglob(f"*_{ending}.tsv")), sep="\t")


def contents(folder):
    """Every file's bytes by its relative name, but for the locks."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def stamps(folder, pattern="*"):
    """Equal before and after just when no such file was written again."""
    files = (path for path in folder.rglob(pattern) if path.is_file() and path.suffix != ".lock")
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}
