"""Estimates from images of betas, one for each trial or for each run and condition."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Origin
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.bids.names import natural_order
from bids_lhmrpf.inputs.given.assembly import UNCORRELATED, Given, GivenRun, assemble, diagonal_covariances, is_centred
from bids_lhmrpf.inputs.given.scatter import noise_freedom, scatter_covariances
from bids_lhmrpf.inputs.images import Image, open_images
from bids_lhmrpf.inputs.nodes import common_space, usable_sites
from bids_lhmrpf.settings import Level
from bids_lhmrpf.spaces.sites import Sites
from bids_lhmrpf.spaces.space import Space

_NEGATIVE_SHARE = 0.1  # resampling can push a few variances below 0; more than this is not a variance image
_PROBED = 500  # nodes


@dataclass(frozen=True, eq=False)
class Betas:
    """The maps of ``images``, one after another, with a label and a run for each, and perhaps a variance."""

    name: str
    images: Sequence[Image]
    labels: Sequence[str]
    runs: Sequence[str]
    variances: Sequence[Image] = ()
    files: Sequence[Path] = ()
    warnings: Sequence[str] = ()
    baseline: bool = True


def from_betas(
    images: Any, labels: Any, runs: Any, variances: Any, asked: Sequence[Level], mask: Any, mesh: Any, baseline: bool
) -> Estimates:
    """Python's arguments. With no levels ``asked`` for, they are the labels in sorted order."""
    stack, spreads = open_images(images, "images"), [] if variances is None else open_images(variances, "variances")
    count = sum(image.count for image in stack)
    if spreads and (other := sum(image.count for image in spreads)) != count:
        raise DataError(f"images has {count:,} maps, but variances has {other:,}. Give one variance for each beta.")
    names, of_runs = (_each(*given, stack) for given in ((labels, "labels"), (runs, "runs")))
    betas = Betas("the betas", stack, names, of_runs, spreads, baseline=baseline)
    return read_betas(betas, asked, mask, mesh, sorted(set(names), key=natural_order))


def read_betas(betas: Betas, asked: Sequence[Level], mask: Any, mesh: Any, order: Sequence[str] = ()) -> Estimates:
    """The levels come in the given ``order``, or else as they first appear."""
    both = [image for pair in zip(betas.images, betas.variances, strict=False) for image in pair]
    space = common_space([*betas.images, *betas.variances], mesh)
    places: dict[str, list[int]] = {}
    for index, run in enumerate(betas.runs):
        places.setdefault(run, []).append(index)
    sources = [image.name for image in betas.images for _ in range(image.count)]
    runs = {
        GivenRun(
            name=run if run.lower().startswith("run") else f"run-{run}",
            source=f"{sources[members[0]]} and the rest of its run",
            types=[betas.labels[index] for index in members],
        ): members
        for run, members in places.items()
    }
    how = "with their variances" if betas.variances else "and their variances were estimated from their scatter"
    several = len(set(zip(betas.runs, betas.labels, strict=True))) < len(betas.labels)
    sentences = [
        f"They were given as images, {how}.",
        *["A condition's trials were averaged within each run."] * several,
    ]
    given = Given(
        name=betas.name,
        space=space,
        runs=list(runs),
        types=order or list(dict.fromkeys(betas.labels)),
        sites=partial(_default_sites, betas, space),
        origin=Origin(methods=tuple(sentences), units=None, baseline=betas.baseline),
        files=[*betas.files, *(file for image in both or betas.images for file in image.files)],
        warnings=[*[UNCORRELATED] * bool(betas.variances), *betas.warnings],
    )
    reading = _Reading(betas, space, runs)
    estimates = assemble(given, asked, mask, reading)
    if not reading.centred:
        return estimates
    origin = replace(estimates.context.origin, baseline=False)
    return replace(estimates, context=replace(estimates.context, origin=origin))


@dataclass(eq=False)
class _Reading:
    """Streams every image once, since one file may hold many runs. ``runs`` has the place of each one's betas."""

    betas: Betas
    space: Space
    runs: dict[GivenRun, list[int]]
    centred: bool = False  # over all the labels, whether they are levels or not

    def __call__(self, runs: Sequence[GivenRun], weights: Sequence[NDArray], sites: Sites) -> tuple[NDArray, NDArray]:
        cells = {
            self.runs[run][column]: (index, level)
            for index, (run, own) in enumerate(zip(runs, weights, strict=True))
            for level, column in zip(*np.nonzero(own), strict=True)
        }
        counts = np.array([np.count_nonzero(own, axis=1) for own in weights])
        if not self.betas.variances and noise_freedom(counts) < 1:
            raise DataError(
                f"Each level of {self.betas.name} has one image, so there is no scatter from which to tell the noise. "
                "Give the variances too, or several runs or trials."
            )
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            means, within = self._means(cells, counts, sites)
            if self.betas.variances:
                return means, diagonal_covariances(self._variances(cells, counts, sites))
            return means, self._scatter(means, within, counts, sites)

    def _means(self, cells: dict[int, tuple[int, int]], counts: NDArray, sites: Sites) -> tuple[NDArray, NDArray]:
        """Welford's updates. Packages fill what lies outside their mask with 0, so a run that is all 0 gives NaN."""
        means, within = np.zeros((*counts.shape, len(sites))), np.zeros(len(sites))
        seen, filled, samples = np.zeros_like(counts), np.zeros((len(counts), len(sites)), bool), []
        for index, values in enumerate(_maps(self.betas.images, sites)):
            samples.append(values[:: 1 + len(sites) // _PROBED].copy())
            if (cell := cells.get(index)) is not None:
                seen[cell] += 1
                step = values - means[cell]
                means[cell] += step / seen[cell]
                within += step * (values - means[cell])
                filled[cell[0]] |= values != 0
        means[counts == 0] = np.nan
        if not self.betas.variances:
            means.transpose(0, 2, 1)[~filled] = np.nan
        self.centred = is_centred(np.transpose(samples)[None])
        return np.ascontiguousarray(means.transpose(0, 2, 1)), within

    def _variances(self, cells: dict[int, tuple[int, int]], counts: NDArray, sites: Sites) -> NDArray:
        sums = np.zeros((len(counts), len(sites), counts.shape[1]))
        sources = (image for image in self.betas.variances for _ in range(image.count))
        for index, (values, image) in enumerate(zip(_maps(self.betas.variances, sites), sources, strict=True)):
            if (cell := cells.get(index)) is not None:
                sums[cell[0], :, cell[1]] += np.where(checked_variances(values, image) > 0, values, np.nan)
        return np.where(counts[:, None] > 0, sums / np.square(counts[:, None]), np.nan)

    def _scatter(self, means: NDArray, within: NDArray, counts: NDArray, sites: Sites) -> NDArray:
        """Only sound nodes lend their variance to their neighbours."""
        sound = (np.isfinite(means) | (counts[:, None] == 0)).all(axis=(0, 2)) & np.isfinite(within)
        if sound.all():
            return scatter_covariances(means, within, counts, self.space.graph(sites))
        covariances = np.ones((*means.shape, means.shape[2]))
        if sound.any():
            graph = self.space.graph(sites[sound])
            covariances[:, sound] = scatter_covariances(means[:, sound], within[sound], counts, graph)
        return covariances


def checked_variances(values: NDArray, image: Image) -> NDArray:
    negative, positive = int((values < 0).sum()), int((values > 0).sum())
    if negative > _NEGATIVE_SHARE * (negative + positive):
        raise DataError(
            f"{image.name} is negative in {negative:,} places, so it is not a variance. Are the effects' and the "
            "variances' columns swapped?"
        )
    return values


def _maps(images: Sequence[Image], sites: Sites) -> Iterator[NDArray]:
    return (values for image in images for values in image.maps(sites))


def _default_sites(betas: Betas, space: Space) -> Sites:
    """Packages fill what lies outside their own mask with 0 or NaN."""
    if betas.variances:
        return usable_sites(space, checked_variances(betas.variances[0].first(), betas.variances[0]) > 0)
    marked = np.zeros(space.size, bool)
    for values in islice(_maps(betas.images, np.arange(space.size)), 2):  # the first may be a reference level of 0
        marked |= np.isfinite(values) & (values != 0)
    return usable_sites(space, marked)


def _each(given: Any, name: str, images: Sequence[Image]) -> list[str]:
    """One name for each map. Where there is one for each image, all its maps share it."""
    count = sum(image.count for image in images)
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise UsageError(f"{name} must be a list with one entry for each of the {count:,} maps, not {given!r}.")
    values = list(given)
    if len(values) == len(images) != count:
        values = [value for value, image in zip(values, images, strict=True) for _ in range(image.count)]
    if len(values) != count:
        raise DataError(f"images has {count:,} maps, but {name} has {len(values):,} entries. Give one for each map.")
    names = [trial_type(value.decode(errors="replace") if isinstance(value, bytes) else str(value)) for value in values]
    for index, (value, text) in enumerate(zip(values, names, strict=True)):
        if value is None or text in ("", "<NA>") or (text == "nan" and not isinstance(value, str)):
            raise DataError(f"{name}[{index}] has no value. Fill it in, or leave that map out.")
    return names
