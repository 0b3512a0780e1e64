"""The default command beside nilearn's first level, on the same files. Use an idle machine.

python benchmarks/whole_job.py DATASET...

Each is a BIDS folder with fMRIPrep's output for one task of sub-01, or a number: a simulated 2 mm brain with so many
conditions. nilearn fits AR(1) errors with the same confounds, and makes a z map for each pair.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path

FUNC = "derivatives/fmriprep/sub-01/func"
MOTION = ["framewise_displacement", "trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
RUNS, VOLUMES, T_R, TRIALS = 4, 160, 2.0, 32


def with_nilearn(dataset):
    import pandas as pd
    from nilearn.glm.first_level import FirstLevelModel

    func = Path(dataset, FUNC)
    bolds = sorted(func.glob("*_bold.nii.gz"))
    events = [pd.read_csv(path, sep="\t") for path in sorted(Path(dataset).glob("sub-01/func/*_events.tsv"))]
    confounds = [pd.read_csv(path, sep="\t").filter(MOTION).fillna(0) for path in sorted(func.glob("*confounds*.tsv"))]
    t_r = json.loads(next(func.glob("*_bold.json")).read_text())["RepetitionTime"]
    model = FirstLevelModel(t_r, mask_img=next(func.glob("*_mask.nii.gz")), high_pass=1 / 128, n_jobs=-1)
    model.fit(bolds, events, confounds)
    for first, second in combinations(sorted(set(events[0].trial_type)), 2):
        model.compute_contrast([f"{first} - {second}"] * len(bolds))


def simulate(dataset, levels):
    """Each condition raises a ball of 18 mm by 0.7%, in slightly smooth noise."""
    import nibabel as nb
    import numpy as np
    import pandas as pd
    from nilearn.datasets import load_mni152_brain_mask
    from nilearn.glm.first_level import make_first_level_design_matrix
    from scipy.ndimage import gaussian_filter

    mask, rng, root = load_mni152_brain_mask(resolution=2), np.random.default_rng(0), Path(dataset)
    inside, names = mask.get_fdata() > 0, [f"c{level}" for level in range(int(levels))]
    voxels = np.argwhere(inside)
    balls = np.linalg.norm(voxels[:, None] - rng.choice(voxels, len(names)), axis=2) < 9
    for folder in (root / "sub-01/func", root / FUNC):
        folder.mkdir(parents=True)
        about = {"Name": "brain", "BIDSVersion": "1.8.0", "GeneratedBy": [{"Name": "fMRIPrep"}]}
        kind = {"DatasetType": "raw" if folder.parents[1] == root else "derivative"}
        (folder.parents[1] / "dataset_description.json").write_text(json.dumps(about | kind))
    for run in range(1, RUNS + 1):
        name, types = f"sub-01_task-view_run-{run}", rng.permutation(np.resize(names, TRIALS))
        events = pd.DataFrame({"onset": 8.0 + 9 * np.arange(TRIALS), "duration": 4.0, "trial_type": types})
        events.to_csv(root / f"sub-01/func/{name}_events.tsv", sep="\t", index=False)
        motion = pd.DataFrame(0.1 * rng.random((VOLUMES, len(MOTION))), columns=MOTION)
        motion.to_csv(root / FUNC / f"{name}_desc-confounds_timeseries.tsv", sep="\t", index=False)
        responses = make_first_level_design_matrix(T_R * np.arange(VOLUMES), events)[names].to_numpy()
        series = np.zeros((VOLUMES, *inside.shape), np.float32)
        for volume, response in zip(series, responses, strict=True):
            noise = gaussian_filter(rng.standard_normal(inside.shape, np.float32), 0.5)
            volume[inside] = 1000 + 20 * noise[inside] + 7 * balls @ response
        stem = root / FUNC / f"{name}_space-MNI152NLin2009cAsym_desc"
        nb.save(nb.Nifti1Image(np.moveaxis(series, 0, -1), mask.affine), f"{stem}-preproc_bold.nii.gz")
        nb.save(nb.Nifti1Image(inside.astype(np.uint8), mask.affine), f"{stem}-brain_mask.nii.gz")
        Path(f"{stem}-preproc_bold.json").write_text(json.dumps({"RepetitionTime": T_R}))


def measure(*command):
    """Seconds and peak GB. This process stays small, since a child starts from its parent's peak."""
    began, process = time.perf_counter(), subprocess.Popen(command)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    return time.perf_counter() - began, usage.ru_maxrss / 1e6


def main(names):
    step, app = [sys.executable, "-W", "ignore", __file__, "--step"], Path(sys.executable).with_name("bids-lhmrpf")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            dataset = Path(scratch, "bids") if name.isdigit() else Path(name)
            if name.isdigit():
                measure(*step, "simulate", dataset, name)
            ours = measure(app, dataset, Path(scratch, "out"), "participant", "-q")
            theirs = measure(*step, "with_nilearn", dataset)
        cells = [f"{seconds:.0f} s, {memory:.2f} GB" for seconds, memory in (ours, theirs)]
        print("|", " | ".join([name, *cells, f"{ours[0] / theirs[0]:.2f}"]), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--step"]:
        {"simulate": simulate, "with_nilearn": with_nilearn}[sys.argv[2]](*sys.argv[3:])
    else:
        main(sys.argv[1:])
