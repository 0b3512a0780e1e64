"""How the default fit does on scenes with a known truth, in simulated noise and in real noise.

python -m benchmarks.calibration [DATA_DIR]

DATA_DIR is as for benchmarks.replication. Without it, the rows with real noise are left out.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import bids_lhmrpf as lh
from benchmarks.replication import cerebellum_data, four_conditions
from bids_lhmrpf.baselines.methods import compare
from bids_lhmrpf.derivatives.stored_fit import load_estimates, load_fit
from bids_lhmrpf.simulation.metrics import score
from bids_lhmrpf.simulation.scenes import Recipe, make_scene, wrinkled_shell
from tests.support.made_up_designs import LEVELS, lay_made_up_design
from tests.support.patch_study import run_app

SHELL, SLICE = wrinkled_shell(6000), np.ones((40, 40, 1), bool)
SEEDS, NULL_SEEDS, DESIGNS = range(10, 20), range(10, 40), range(10, 30)
SCENES = {
    "Weak": (Recipe(amplitude=1.0), SHELL),
    "Strong": (Recipe(), SHELL),
    "Sharp edges": (Recipe(sharp=True), SHELL),
    "Smooth noise, dispersion 2": (Recipe(noise_correlation=0.7, dispersion=2), SHELL),
    "One bad run": (Recipe(bad_run=6), SHELL),
    "Small patches": (Recipe(coverage=0.05), SHELL),
    "Large patches": (Recipe(amplitude=1.3, coverage=0.7), SHELL),
    "One slice": (Recipe(amplitude=1.3), SLICE),
    "1 run": (Recipe(runs=1, amplitude=4), SHELL),
    "2 runs": (Recipe(runs=2, amplitude=2.5), SHELL),
    "2 levels, sharp edges": (Recipe(levels=2, amplitude=1.5, sharp=True, noise_correlation=0.5), SHELL),
    "6 levels": (Recipe(levels=6, amplitude=1.3), SHELL),
    "8 levels, one slice": (Recipe(levels=8, amplitude=1.3), SLICE),
}
ON_REAL_NOISE = {"Real noise": Recipe(amplitude=1.5), "Real noise, sharp edges": Recipe(amplitude=1.5, sharp=True)}
ON_ONE_ESTIMATE = {
    "One estimate, real noise": Recipe(runs=1, amplitude=3.5),
    "One estimate, real noise, sharp edges": Recipe(runs=1, amplitude=3.5, sharp=True),
}
NULLS = {
    f"{runs} runs, {levels} levels": Recipe(amplitude=0, runs=runs, levels=levels, noise_correlation=0.7, dispersion=2)
    for runs, levels in ((6, 4), (2, 2))
}


def smooth_within(mask, values):
    """A Gaussian of 2 voxels FWHM."""
    volume = np.zeros((*mask.shape, values.shape[1] + 1))
    volume[mask] = np.column_stack([values, np.ones(len(values))])
    blurred = ndimage.gaussian_filter(volume, 2 / 2.355, mode="constant", axes=(0, 1, 2))[mask]
    return blurred[:, :-1] / blurred[:, -1:]


def try_scene(recipe, mask, seed):
    return try_methods(make_scene(recipe, mask, seed), mask)


def try_methods(scene, mask):
    """F1 and the false discovery proportion of the default, the paper preset and smoothed tests; and convergence."""
    arrays = scene.effects, scene.covariances
    fits = [lh.fit(*arrays, scene.graph, preset=name, threads=1, progress=False) for name in ("calibrated", "paper")]
    smoothed = compare("smoothed", *arrays, fdr=0.05, smooth=partial(smooth_within, mask))
    scores = [score(one.separated, scene.separated) for one in (*(fit.decide() for fit in fits), smoothed.decision)]
    return [(one.f1, one.fdr) for one in scores], fits[0].diagnostics["convergence"]["converged"]


def analyse_made_up_design(dataset, seed):
    """The app's stored fit, and its first-level estimates."""
    with tempfile.TemporaryDirectory() as folder:
        bids, out = lay_made_up_design(dataset, Path(folder, "bids"), seed), Path(folder, "out")
        if run_app(bids, out, "--levels", *LEVELS, "-q"):
            raise RuntimeError(f"The app failed on design {seed}.")
        [path] = out.rglob("*_fit.npz")
        return load_fit(path), load_estimates(path)


def has_calls(dataset, seed):
    return analyse_made_up_design(dataset, seed)[0].regions[0].decision.separated.any()


def try_real_noise(dataset, recipe, seed):
    """A made-up design's estimates are pure noise. A scene's truth is added to them."""
    analysis, (noise, covariances) = analyse_made_up_design(dataset, seed)
    return try_on_noise(noise, covariances, analysis.space.mask(analysis.regions[0].sites), recipe, seed)


def try_one_estimate(data, recipe, participant):
    """The difference between a participant's two estimates of the cerebellum is pure noise."""
    halves, mask = cerebellum_data(data)[0][participant], np.load(data / "real/cerebellum.npz")["mask"]
    effects, covariances = four_conditions(halves, np.random.default_rng(participant).permutation(halves.shape[-1]))
    return try_on_noise(np.diff(effects, axis=0) / 2**0.5, covariances[:1], mask, recipe, participant)


def try_on_noise(noise, covariances, mask, recipe, seed):
    scene, error = make_scene(recipe, mask, seed), np.sqrt(np.median(np.einsum("rvii->rvi", covariances)))
    effects = noise + error * scene.true_effects
    return try_methods(replace(scene, effects=effects, covariances=covariances), mask)


def print_row(name, results):
    scores, converged = zip(*results, strict=True)
    cells = [f"{f1:.2f} / {fdr:.3f}" for f1, fdr in np.mean(scores, axis=0)]
    print("|", " | ".join([name, *cells, f"{sum(converged)} of {len(converged)}"]), "|", flush=True)


def main(data=None):
    with ProcessPoolExecutor() as workers:
        if data:
            dataset = Path(data, "haxby")
            for name, recipe in ON_REAL_NOISE.items():
                print_row(name, workers.map(partial(try_real_noise, dataset, recipe), DESIGNS[:10]))
            for name, recipe in ON_ONE_ESTIMATE.items():
                print_row(name, workers.map(partial(try_one_estimate, Path(data), recipe), range(12)))
            calls = sum(workers.map(partial(has_calls, dataset), DESIGNS))
            print(f"made-up designs: calls in {calls} of {len(DESIGNS)}", flush=True)
        for name, (recipe, mask) in SCENES.items():
            print_row(name, workers.map(partial(try_scene, recipe, mask), SEEDS))
        for name, recipe in NULLS.items():
            scores, _ = zip(*workers.map(partial(try_scene, recipe, wrinkled_shell(2000)), NULL_SEEDS), strict=True)
            print(f"null, {name}: calls in {np.count_nonzero(np.array(scores)[..., 1], axis=0)} of {len(scores)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
