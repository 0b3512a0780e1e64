"""Run estimates with a known truth, on a mask or on any graph."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from bids_lhmrpf.model.graph import Graph, adjacency
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.simulation.fields import noise_field, slow_field

_LEVEL_CORRELATION = 0.2  # of the estimates within a run, as in a design with a shared baseline


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What to simulate. Effects are in units of a typical run's standard error.

    Attributes:
        amplitude: The peak of a patch. At 0 the scene is null: all levels share one response everywhere.
        coverage: The share of the nodes in the two large patches, which holds most of the true differences.
        sharp: Patches are flat and end in a step. Otherwise they are domes.
        noise_correlation: Between neighbours. On voxels, 0.3 and 0.7 are smoothing of about 1.2 and 2 voxels FWHM.
        dispersion: The noise's true variance over the reported one.
        bad_run: A further factor on the last run's true variance.
    """

    levels: int = 4
    runs: int = 6
    amplitude: float = 2.0
    coverage: float = 0.25
    sharp: bool = False
    noise_correlation: float = 0.3
    dispersion: float = 1.0
    bad_run: float = 1.0


@dataclass(frozen=True, eq=False)
class Scene:
    """Simulated estimates and the truth behind them.

    Attributes:
        effects: (runs, nodes, levels).
        covariances: (runs, nodes, levels, levels), as a first level would report them.
        true_effects: (nodes, levels). Levels in one block are exactly equal.
        separated: (nodes, pairs), the pairs that truly differ.
    """

    graph: Graph
    effects: NDArray
    covariances: NDArray
    true_effects: NDArray
    separated: NDArray[np.bool_]


def make_scene(recipe: Recipe, domain: NDArray | Graph, seed: int, pattern: NDArray | None = None) -> Scene:
    """A scene on a mask or a graph.

    ``pattern`` (nodes, levels) is each level's own response at an amplitude of 1. By default it is two large patches
    at random places, one for each half of the levels, overlapped by a small patch for each level.
    """
    rng = np.random.default_rng(seed)
    graph = domain if isinstance(domain, Graph) else Graph.from_mask(domain)
    own = recipe.amplitude * (_random_patches(recipe, domain, graph.nodes, rng) if pattern is None else pattern)
    truth = own + (0.5 + 0.5 * slow_field(graph, rng))[:, None]
    covariances = _reported_covariances(recipe, graph, rng)
    field = noise_field(graph, recipe.noise_correlation)
    standard = np.stack([field.draw(recipe.levels, rng) for _ in range(recipe.runs)]) * np.sqrt(recipe.dispersion)
    standard[-1] *= np.sqrt(recipe.bad_run)
    return Scene(graph, truth + colour_noise(standard, covariances), covariances, truth, separated_pairs(own))


def colour_noise(standard: NDArray, covariances: NDArray) -> NDArray:
    """Standard normal values (runs, nodes, levels) given these covariances; NaN where a run lacks a level."""
    lacking = np.isnan(np.diagonal(covariances, axis1=-2, axis2=-1))
    filled = np.where(lacking[..., :, None] | lacking[..., None, :], np.eye(lacking.shape[-1]), covariances)
    return np.where(lacking, np.nan, np.einsum("...ab,...b->...a", np.linalg.cholesky(filled), standard))


def wrinkled_shell(nodes: int, thickness: float = 5.0) -> NDArray[np.bool_]:
    """A mask of about ``nodes`` voxels, shaped like a cortex: a closed, folded layer."""
    radius = np.sqrt(nodes / (4 * np.pi * thickness))
    half = int(radius + thickness / 2 + 3)
    x, y, z = np.indices((2 * half + 1,) * 3) - half
    folds = 2 * np.sin(x / 3) * np.cos(y / 4) * np.cos(z / 5)
    return np.abs(np.sqrt(x**2 + y**2 + z**2) - radius - folds) < thickness / 2


def dome(distance: NDArray) -> NDArray:
    """A patch's height: 1 at a distance of 0, and exactly 0 from 1 on."""
    return np.clip(1 - distance**3, 0, None) ** 0.7


def _random_patches(recipe: Recipe, domain: NDArray | Graph, nodes: int, rng: np.random.Generator) -> NDArray:
    pattern = np.zeros((nodes, recipe.levels))

    def add(levels: NDArray, centre: int, share: float) -> NDArray:
        distance = _distances(domain, centre)
        radius = np.quantile(distance[np.isfinite(distance)], min(1, share)) + 0.5
        height = 0.75 * (distance < radius) if recipe.sharp else dome(distance / radius)
        pattern[:, levels] += rng.uniform(0.9, 1.4) * height[:, None]  # no two patches cancel
        return distance / radius

    centre = int(rng.integers(nodes))
    for half in np.array_split(np.arange(recipe.levels), 2):
        distance = add(half, centre, recipe.coverage / 2)
        for level in half if len(half) > 1 else ():
            add(np.array([level]), int(rng.choice(np.flatnonzero(distance < 1))), recipe.coverage / 5)
        centre = int(rng.choice(np.flatnonzero(distance >= np.sort(distance)[int(0.7 * nodes)])))
    return pattern


def _distances(domain: NDArray | Graph, node: int) -> NDArray:
    if isinstance(domain, Graph):
        return dijkstra(adjacency(domain), indices=node, unweighted=True)
    positions = np.argwhere(domain)
    return np.linalg.norm(positions - positions[node], axis=1)


def _reported_covariances(recipe: Recipe, graph: Graph, rng: np.random.Generator) -> NDArray:
    """Noise that varies smoothly in space, in a design whose precision varies by run and level."""
    variance = np.exp(0.4 * slow_field(graph, rng))
    errors = rng.uniform(0.8, 1.25, (recipe.runs, recipe.levels))
    correlation = _LEVEL_CORRELATION + (1 - _LEVEL_CORRELATION) * np.eye(recipe.levels)
    return np.einsum("v,ra,ab,rb->rvab", variance, errors, correlation, errors, optimize=True)
