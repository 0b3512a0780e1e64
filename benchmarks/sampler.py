"""The sampler's speed and memory. Run it on an idle machine.

python -m benchmarks.sampler [kernels scaling memory paper mixing conditions calibrated]
"""

import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np
from nilearn import datasets

import bids_lhmrpf as lh
from bids_lhmrpf import _core
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.convergence import effective_size
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.model.field import KERNEL_VARIABLE, pack
from bids_lhmrpf.model.options import Prior, Sampler
from bids_lhmrpf.model.starts import Draw
from bids_lhmrpf.simulation.scenes import Recipe, make_scene, wrinkled_shell


def seconds(function, *arguments, repeats=3, **options):
    """The best of a few."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments, **options, progress=False)
        times.append(time.perf_counter() - start)
    return min(times)


def cube(side):
    return lh.Graph.from_mask(np.ones((side,) * 3))


def problem(graph, levels=4):
    """One level differs in a quarter of the nodes, and each node has a covariance of its own. No large temporaries."""
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.4, (1, graph.nodes, levels))
    effects[0, : graph.nodes // 4, 0] += 1.5
    return effects, rng.uniform(0.1, 0.2, (1, graph.nodes, 1, 1)) * (0.2 + 0.8 * np.eye(levels)), graph


def nanoseconds(graph, levels=4, threads=1, sampler="gibbs"):
    """For one node update: the difference between a long and a short run leaves the set-up out."""
    arrays = problem(graph, levels)

    def run(sweeps, repeats=3):
        return seconds(
            lh.sample, *arrays, iterations=sweeps, burn_in=10, threads=threads, sampler=sampler, repeats=repeats
        )

    short = run(20)
    extra = 50
    while run(20 + extra, repeats=1) - short < 0.4:
        extra *= 3
    return (run(20 + extra) - short) / extra / graph.nodes * 1e9


def kernels():
    print(f"ns for one update, one thread\n{'levels':>14}", *(f"{name:>9}" for name in _core.kernels()))
    for levels, sampler in [*((count, "gibbs") for count in (2, 3, 4, 5, 6, 8, 10, 16)), (4, "hamming-ball")]:
        row = []
        for kernel in _core.kernels():
            with mock.patch.dict(os.environ, {KERNEL_VARIABLE: kernel}):
                row.append(nanoseconds(cube(20), levels, sampler=sampler))
        print(f"{levels:2} {sampler:11}", *(f"{value:9.1f}" for value in row), flush=True)


def scaling():
    base = nanoseconds(cube(39))
    print(f"59,319 nodes: {base:.1f} ns; two threads are {base / nanoseconds(cube(39), threads=2):.2f} times as fast")
    print(f"ten times the nodes keep {base / nanoseconds(cube(84)):.2f} of the rate")
    mesh = lh.Graph.from_mesh(datasets.load_fsaverage("fsaverage5")["pial"].parts["left"].faces)
    print(f"fsaverage5 runs at {nanoseconds(cube(22)) / nanoseconds(mesh):.2f} of the rate of a lattice of its size")


def _peak_beyond_input():
    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    before = peak()
    effects, covariances, graph = problem(cube(100))
    lh.sample(effects, covariances, graph, iterations=60, burn_in=20, progress=False)
    return (peak() - before - effects.nbytes - covariances.nbytes) / 1e9


def memory():
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        print(f"a million nodes: {fresh.submit(_peak_beyond_input).result():.2f} GB beyond the input, graph included")


def _scene(nodes, seed=0):
    mask = wrinkled_shell(int(1.05 * nodes))
    mask.flat[np.flatnonzero(mask)[nodes:]] = False
    scene = make_scene(Recipe(amplitude=1.5), mask, seed)
    return scene.effects, scene.covariances, scene.graph


def paper():
    arrays = _scene(99_641)
    for sampler in ("gibbs", "hamming-ball"):
        times = [
            seconds(lh.fit, *arrays, preset="paper", sampler=sampler, threads=count, repeats=1) for count in (1, 2)
        ]
        print(f"99,641 voxels, 5,000 sweeps, {sampler}: {times[0]:.1f} s on one thread, {times[1]:.1f} s on two")


def mixing():
    arrays = _scene(3000)
    for sampler in ("gibbs", "hamming-ball"):
        start = time.perf_counter()
        options = {"iterations": 22_000, "burn_in": 2000, "thin": 5, "chains": 4, "threads": 1, "progress": False}
        posterior = lh.sample(*arrays, phi=0.45, tau=0.3, sampler=sampler, **options)
        spent = time.perf_counter() - start
        sizes = [effective_size(trace) for trace in (posterior.smoothness, posterior.mean_cardinality)]
        print(f"{sampler}: {sizes[0] / spent:.0f} and {sizes[1] / spent:.1f} effective samples a second", end=" ")
        print(f"for the smoothness and the mean cardinality ({sizes[0]:.0f} and {sizes[1]:.0f} in {spent:.1f} s)")


def patches(levels, side=16):
    """Balls whose levels fall into two or three groups, in correlated noise. Returns the field and the truth."""
    rng, where = np.random.default_rng(0), np.argwhere(np.ones((side,) * 3))
    labels, truth = np.zeros((len(where), levels), np.int8), np.zeros((len(where), levels))
    for ball in range(len(where) // 700):
        inside = np.linalg.norm(where - rng.uniform(2, side - 2, 3), axis=1) < 3.7
        labels[inside] = rng.permutation(np.arange(levels) % (2 + ball % 2))
        truth[inside] = labels[inside] * rng.uniform(2, 3)
    covariances = rng.uniform(0.7, 1.4, (len(where), 1, 1)) * (0.3 + np.diag(rng.uniform(0.4, 1.1, levels)))
    effects = truth + np.einsum("vab,vb->va", np.linalg.cholesky(covariances), rng.normal(size=truth.shape))
    return pack(pool(effects[None], covariances[None]), cube(side)), Draw(labels, truth, 1.0)


def scaled_priors(levels):
    kinds = {"firm": (0.33, 0.31), "soft": (0.45, 0.15)}
    return {kind: Prior(0.22 + (phi - 0.22) * 4 / levels, tau * 4 / levels, 1.0) for kind, (phi, tau) in kinds.items()}


def separation_rate(target, start, chains=4, burn_in=40, kept=100):
    """CPU nanoseconds for a kept update, and the independent draws a CPU second that would give as steady a map."""
    maps, spent = [], 0.0
    for stream in np.random.SeedSequence(0).spawn(chains):
        chain = target.chain(start, stream)
        chain.run(target.stage(burn_in), 1, _core.Monitor())
        began = time.process_time()
        chain.run(target.stage(kept, 1), 1, _core.Monitor())
        spent += (time.process_time() - began) / chains
        maps.append(target.summarise([chain]).separation)
    mean = np.mean(maps, axis=0)
    return spent / kept / len(mean) * 1e9, (mean * (1 - mean)).sum() / np.var(maps, axis=0, ddof=1).sum() / spent


def conditions():
    print("4,096 nodes: ns for a kept update, and effective samples of the separation a second")
    for levels in (4, 5, 6, 7, 8, 12, 16):
        field, truth = patches(levels)
        for kind, prior in scaled_priors(levels).items():
            for name in ("counted", "averaged"):
                cost, rate = separation_rate(Target(field, prior, Sampler(), {}, averaged=name == "averaged"), truth)
                print(f"{levels:2} levels, {kind}, {name:8} {cost:6.0f} {rate:7.0f}", flush=True)


def calibrated():
    for seed in range(3):
        arrays = _scene(20_000, seed)
        plain, whole = seconds(lh.sample, *arrays, iterations=15_000, repeats=2), seconds(lh.fit, *arrays, repeats=2)
        print(f"20,000 nodes: a calibrated fit takes {whole:.2f} s, and 15,000 plain sweeps {plain:.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, kernels, scaling, paper, mixing, conditions, calibrated)}
    for name in sys.argv[1:] or parts:
        parts[name]()
