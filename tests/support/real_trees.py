"""Public datasets' own names, sidecars, events and confounds, completed with simulated images."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support.bids_tree import MNI, Tree, func_folder, make_confounds, simulate, write

SHAPE = (6, 6, 3)
PATCH = np.zeros(SHAPE, bool)
PATCH[:3] = True


@dataclass(frozen=True)
class Study:
    """The first level responds by 1% everywhere. So do the others, except for 4% in the patch."""

    source: str
    derivatives: str
    participant: str
    space: str
    column: str
    levels: tuple[str, ...]
    tr: float
    start: float
    volumes: int
    runs: int

    def build(self, source, root):
        shutil.copytree(source, root, copy_function=shutil.copyfile)
        for folder in (root, *filter(Path.is_dir, root.rglob("*"))):
            folder.chmod(0o755)
        tree = Tree(root, self.derivatives)
        for events in sorted(root.glob(f"sub-{self.participant}/**/*_events.tsv")):
            self._add_images(tree, events)
        self._add_links(tree)
        return tree

    def _add_images(self, tree, path):
        name = path.name.removesuffix("_events.tsv").replace("run-0", "run-")
        folder = func_folder(tree.derivatives, name)
        events = pd.read_csv(path, sep="\t", dtype={self.column: str})
        effects = dict.fromkeys(events[self.column].dropna(), 1.0)
        effects |= {kind: 1 + 3 * PATCH for kind in effects if kind.removesuffix(".0") in self.levels[1:]}
        times = self.start + self.tr * np.arange(self.volumes)
        data = simulate(events, effects, times, SHAPE, 0.2, name, self.column)
        write(folder / f"{name}_{self.space}_desc-preproc_bold.nii.gz", data)
        write(folder / f"{name}_{self.space}_desc-brain_mask.nii.gz", np.ones(SHAPE, np.uint8))
        if not any(folder.glob(f"{name}_desc-confounds_*.tsv")):
            write(folder / f"{name}_desc-confounds_timeseries.tsv", make_confounds(name, self.volumes))

    def _add_links(self, tree):
        """Every other file of these runs, and the anatomy, as the broken links of a dataset that was not fetched."""
        runs = [path.name.split("_space-")[0] + "_" for path in tree.derivatives.rglob("*_desc-preproc_bold.nii.gz")]
        for listing in tree.root.rglob("FILE_LISTING.tsv"):
            for line in pd.read_csv(listing, sep="\t").path:
                path = tree.root / line.replace("ds000001-fmriprep", self.derivatives)
                wanted = "/anat/" in line or path.name.startswith(tuple(runs))
                if wanted and not path.exists() and path.suffix != ".json":
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.symlink_to(".git/annex/objects/absent")


STUDIES = {
    "1.3.2": Study(
        "fmriprep-trees/1.3.2_ds003465", "derivatives/fmriprep-1.3.2", "f1027ao", MNI,
        "trial_type", ("Con", "InCon"), tr=1.2, start=0, volumes=540, runs=2,
    ),
    "20.2": Study(
        "fmriprep-trees/20.2_ds000001", "derivatives/fmriprep", "10", f"{MNI}_res-2",
        "trial_type", ("pumps_demean", "cash_demean"), tr=2, start=0, volumes=300, runs=3,
    ),
    "23.2": Study(
        "fmriprep-trees/23.2.0_ds005239", "derivatives/fmriprep", "01", "space-T1w",
        "stim_file", ("image_2.jpeg", "image_3.jpeg"), tr=2, start=0.974, volumes=300, runs=2,
    ),
    "four-fingers": Study(
        "four-finger-events", "derivatives/fmriprep", "02", MNI,
        "trialType", ("2", "3", "4", "5"), tr=2, start=0, volumes=241, runs=12,
    ),
}  # fmt: skip
