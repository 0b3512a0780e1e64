"""Studies on surfaces and in CIFTI with a known truth, and scoring the app's maps against it."""

from itertools import combinations

import nibabel as nib
import numpy as np
from nilearn.datasets import load_fsaverage

from tests.support import images
from tests.support.bids_tree import Tree, func_folder, make_confounds, make_events, simulate, write

LEVELS = ("a", "b", "c", "d")
PAIRS = [f"{first}Vs{second.upper()}" for first, second in combinations(LEVELS, 2)]
VOLUMES, TR = 100, 2.0

NUCLEI = {"ThalamusLeft": np.zeros((16, 10, 10), bool), "PutamenLeft": np.zeros((16, 10, 10), bool)}
NUCLEI["ThalamusLeft"][1:9, 1:9, 1:9] = NUCLEI["PutamenLeft"][9:15, 1:9, 1:9] = True


def patch_effects(size, *patches):
    """(sites, levels): 1% everywhere, and 2.5% for the first level in the first patch, and so on."""
    effects = np.ones((size, len(LEVELS)))
    for level, patch in enumerate(patches):
        effects[patch, level] = 2.5
    return effects


def within(points, centre, radius):
    return np.linalg.norm(points - np.asarray(centre), axis=1) < radius


def write_study(root, effects, write_bold, runs=4, participant="01", seed=0):
    """``write_bold(stem, series)`` stores a run's (time, sites) and returns the sidecars' paths. NaN effects give 0."""
    tree = Tree(root)
    for run in range(1, runs + 1):
        name = f"sub-{participant}_task-tap_run-{run}"
        events = make_events(f"{name}{seed}", LEVELS, spacing=11.0)
        by_level = dict(zip(LEVELS, effects.T, strict=True))
        series = simulate(events, by_level, TR * np.arange(VOLUMES), (len(effects),), 1.0, f"{name}{seed}")
        folder = func_folder(tree.derivatives, name)
        for sidecar in write_bold(folder / name, np.nan_to_num(series).T):
            write(sidecar, {"RepetitionTime": TR})
        write(folder / f"{name}_desc-confounds_timeseries.tsv", make_confounds(name, VOLUMES))
        write(func_folder(root, name) / f"{name}_events.tsv", events)
    return tree


def as_gifti(space, left):
    """A ``write_bold`` for a surface whose left hemisphere has so many vertices."""

    def write_bold(stem, series):
        for hemi, part in zip("LR", np.split(series, [left], axis=1), strict=True):
            name = f"{stem.name}_hemi-{hemi}_space-{space}_bold"
            images.write_gifti_series(stem.with_name(f"{name}.func.gii"), part, encoding="B64BIN")
            yield stem.with_name(f"{name}.json")

    return write_bold


def as_cifti(models):
    def write_bold(stem, series):
        name = f"{stem.name}_space-fsLR_den-91k_bold"
        images.write_dtseries(stem.with_name(f"{name}.dtseries.nii"), series, models)
        yield stem.with_name(f"{name}.json")

    return write_bold


def as_nifti(space, shape, affine=images.AFFINE):
    def write_bold(stem, series):
        name = f"{stem.name}_space-{space}_desc"
        images.write_nifti(stem.with_name(f"{name}-preproc_bold.nii"), series.T.reshape(*shape, -1), affine)
        images.write_nifti(stem.with_name(f"{name}-brain_mask.nii.gz"), series[0].reshape(shape) != 0, affine)
        yield stem.with_name(f"{name}-preproc_bold.json")

    return write_bold


def fsaverage5_sphere(scratch):
    """(20484, 3): the left hemisphere's sphere, and then the right's moved far aside."""
    left, right = (part.coordinates for part in load_fsaverage(data_dir=scratch)["sphere"].parts.values())
    return np.vstack([left, right + np.array([1000, 0, 0])])


def read_output(out, ending):
    """The one map whose name has that ending before its extension, as a value for each site."""
    paths = sorted(path for path in out.glob(f"sub-*/func/*_{ending}.*") if path.suffix not in (".json", ".tsv"))
    assert len(paths) == (2 if paths[0].suffix == ".gii" else 1), paths
    if paths[0].suffix == ".gii":
        return np.concatenate([nib.load(path).agg_data() for path in paths])
    return nib.load(paths[0]).get_fdata().ravel()


def read_calls(out):
    """(sites, pairs), true where the pair is told apart."""
    return np.column_stack([read_output(out, f"contrast-{pair}_stat-decision_statmap") > 0 for pair in PAIRS])


def true_calls(effects):
    return np.column_stack([np.abs(first - second) > 0 for first, second in combinations(effects.T, 2)])


def recall_and_fdp(calls, truth):
    return (calls & truth).sum() / truth.sum(), (calls & ~truth).sum() / max(1, calls.sum())
