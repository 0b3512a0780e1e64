"""Recall and false discoveries of the group's fit, before and after its calls are confirmed.

Run: python benchmarks/group.py [--studies N]
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import bids_lhmrpf as lh
from bids_lhmrpf.analysis.group.confirmation import confirm
from bids_lhmrpf.analysis.group.random_effects import add_between_variance
from bids_lhmrpf.analysis.result import RegionResult
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.settings import ModelSettings
from bids_lhmrpf.simulation.metrics import score

SHAPE, PATCH, LEVELS = (12, 12, 8), np.s_[1:6, 1:6, 1:6], 4
WITHIN, BETWEEN, SIZE_SPREAD = 0.25, 0.4, 0.2  # standard deviations; the last is relative to the patch's effect


class Scene(NamedTuple):
    participants: int
    effect: float
    smoothing: float  # the sigma, in voxels, of each participant's own effects


SCENES = [Scene(6, 2, 1.2), Scene(12, 2, 1.2), Scene(12, 0.6, 1.2), Scene(8, 0.6, 0), Scene(6, 0, 1.2)]


def study(scene: Scene, seed: int) -> list[tuple[float, float, bool]]:
    """The recall, the false discovery proportion and whether anything is called: before and after confirmation."""
    rng, graph = np.random.default_rng(seed), lh.Graph.from_mask(np.ones(SHAPE))
    size = (scene.participants, *SHAPE, LEVELS)
    own = ndimage.gaussian_filter(rng.normal(size=size), (0, *[scene.smoothing] * 3, 0), mode="wrap")
    truth = np.zeros(size[1:])
    truth[(*PATCH, 0)] = scene.effect
    gains = 1 + SIZE_SPREAD * rng.normal(size=(scene.participants, 1, 1, 1, 1))
    effects = 1 + gains * truth + BETWEEN * own / own.std() + WITHIN * rng.normal(size=size)
    effects = effects.reshape(scene.participants, -1, LEVELS)
    within = np.broadcast_to(WITHIN**2 * np.eye(LEVELS), (*effects.shape, LEVELS))
    covariances, _ = add_between_variance(effects, within, graph)
    posterior = lh.fit(effects, covariances, graph, threads=1, progress=False)
    sites = np.arange(graph.nodes)
    raw = RegionResult(
        name="all",
        sites=sites,
        coverage=1,
        dropped=0,
        posterior=posterior,
        decision=posterior.decide(),
        estimates=lambda: (effects, covariances),
    )
    calls = [region.decision.separated for region in (raw, confirm(raw, effects, covariances, graph, ModelSettings()))]
    scores = [score(called, separated_pairs(truth.reshape(-1, LEVELS))) for called in calls]
    return [(one.recall, one.fdr, called.any()) for one, called in zip(scores, calls, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=20)
    studies = parser.parse_args().studies
    print("participants effect smoothing | model: recall, FDP, worst FDP, studies with calls | confirmed: the same")
    for scene in SCENES:
        results = np.nan_to_num([study(scene, seed) for seed in range(studies)])
        cells = [
            f"{recall.mean():.2f} {fdp.mean():.3f} {fdp.max():.2f} {called.sum():.0f}"
            for recall, fdp, called in results.transpose(1, 2, 0)
        ]
        print(*scene, "|", " | ".join(cells), flush=True)


if __name__ == "__main__":
    main()
