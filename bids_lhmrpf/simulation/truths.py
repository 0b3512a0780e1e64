"""What a simulation study takes as true: a built-in scene, or the last draw of a finished analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Background
from bids_lhmrpf.derivatives.names import HIDDEN
from bids_lhmrpf.derivatives.stored_fit import load_fit
from bids_lhmrpf.errors import MissingInputError, UsageError
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.settings import SCENES
from bids_lhmrpf.simulation import anatomy
from bids_lhmrpf.simulation.scenes import Recipe, make_scene
from bids_lhmrpf.spaces.sites import Sites
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace

_ENDING = "_fit.npz"


@dataclass(frozen=True, eq=False, kw_only=True)
class Truth:
    """One region whose effects and partitions are known.

    Attributes:
        effects: (nodes, levels).
        separated: (nodes, pairs).
        covariances: (runs, nodes, levels, levels), of the noise to add.
        noise_correlation: Between neighbours, unless the study sets another.
    """

    name: str
    levels: tuple[str, ...]
    space: Space
    sites: Sites
    background: Background | None
    effects: NDArray
    separated: NDArray[np.bool_]
    covariances: NDArray
    noise_correlation: float


def scene_truth(name: str, runs: int | None, voxel_size: float) -> Truth:
    """Four fingers in the sensorimotor cortex. The truth is the same at any seed of the study."""
    system, template = anatomy.motor_system(voxel_size), anatomy.anatomical_image()
    mask = system.regions["sensorimotor"]
    recipe = Recipe(amplitude=SCENES[name], runs=runs or Recipe.runs, noise_correlation=0)
    scene = make_scene(recipe, mask, seed=0, pattern=anatomy.finger_pattern(system.positions(mask)))
    return Truth(
        name=name,
        levels=anatomy.FINGERS,
        space=VolumeSpace.from_affine(mask.shape, system.affine),
        sites=np.flatnonzero(mask),
        background=Background(np.asarray(template.dataobj), template.affine, "anatomy"),
        effects=scene.true_effects,
        separated=scene.separated,
        covariances=scene.covariances,
        noise_correlation=Recipe.noise_correlation,
    )


def fit_truth(path: Path, runs: int | None) -> Truth:
    """As in the paper: the last draw, and noise from the first level's covariances, independent between nodes."""
    analysis = load_fit(path)
    (region,) = analysis.regions
    _, covariances = region.estimates()
    covariances = covariances[np.arange(runs or len(covariances)) % len(covariances)].astype(float)
    absent = np.isnan(np.diagonal(covariances, axis1=2, axis2=3)).all(axis=0).any(axis=0)
    if absent.any():
        raise UsageError(f"The first {runs} runs of {path} lack {analysis.levels[absent.argmax()]}. Raise --runs.")
    return Truth(
        name=fit_name(path),
        levels=analysis.levels,
        space=analysis.space,
        sites=region.sites,
        background=analysis.background,
        effects=region.posterior.last_effects.astype(float),
        separated=separated_pairs(region.posterior.last_labels),
        covariances=covariances,
        noise_correlation=0.0,
    )


def fit_name(path: Path) -> str:
    return path.name.removesuffix(_ENDING).removesuffix(".npz")


def find_fits(paths: Sequence[Path]) -> list[Path]:
    """The files themselves, and the participants' stored fits in the folders, but for half-made replacements."""
    fits: dict[str, Path] = {}
    for path in paths:
        within = (fit for fit in path.rglob(f"sub-*{_ENDING}") if HIDDEN not in fit.relative_to(path).parts)
        found = [path] if path.is_file() else sorted(within)
        if not found:
            raise MissingInputError(
                f"There is no stored fit (sub-*{_ENDING}) at {path}. Give --from the output folder of bids-lhmrpf, "
                "a participant's folder in it, or one fit."
            )
        for fit in found:
            if not (earlier := fits.setdefault(fit_name(fit), fit)).samefile(fit):
                raise UsageError(f"{earlier} and {fit} have one name, so their results would too. Study them apart.")
    return list(fits.values())
