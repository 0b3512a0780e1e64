"""Choosing the prior by how well it predicts runs that it has not seen, and counting the calls that hold in them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from bids_lhmrpf.model.calibration.priors import (
    FIRM,
    FIRM_START,
    PULLS,
    SOFT,
    SOFT_START,
    Choice,
    Family,
    Kind,
    Standardised,
    local_size,
)
from bids_lhmrpf.model.calibration.runs import Runs
from bids_lhmrpf.model.calibration.short_fits import short_fits
from bids_lhmrpf.model.decision import bayesian_fdr
from bids_lhmrpf.model.evidence import Evidence
from bids_lhmrpf.model.field import Field
from bids_lhmrpf.model.graph import Graph, adjacency, subgraph
from bids_lhmrpf.model.options import Prior
from bids_lhmrpf.model.partitions import pair_differences, pair_indices
from bids_lhmrpf.model.runner import Runner
from bids_lhmrpf.model.smoothing import smooth
from bids_lhmrpf.model.starts import Draw, joined_start

PART_NODES, _PARTS = 2500, 4  # a larger region is judged on this many parts of about this size
_LARGE = (_PARTS + 1) * PART_NODES
_LENGTH = 0.6  # of a short fit: mean effects settle sooner than probabilities
_WEAKER_MUST_GAIN = {FIRM: 0.002, SOFT: 0.05}  # of the error: calls hold best with more smoothing than predicts best
_SOFT_MUST_GAIN = 0.015  # of the error, where the noise is broadest, since the soft kind takes such noise for signal
_FIRM_MUST_GAIN = 3  # nodes' worth of error: in a small region it can win by chance, and then spreads its calls too far
_SHARED_STEPS = (0, 1, 2, 4)


class HeldOut:
    """Fits of some runs, judged on the others. ``errors`` holds every choice that was tried."""

    def __init__(self, runs: Runs, graph: Graph, family: Family, runner: Runner, seed: np.random.SeedSequence) -> None:
        self._runs, self._graph, self._family, self._runner, self._seed = runs, graph, family, runner, seed
        self._scale = runs.evidence.difference_sd
        self._large = graph.nodes > _LARGE
        self._left_out = runs.folds()[: 2 if self._large else None]
        self._folds = [self._fold(left_out) for left_out in self._left_out]
        self.errors: dict[Choice, float] = {}

    @staticmethod
    def planned_fits(nodes: int) -> float:
        """The usual work of choosing and of ``replication``, in short fits of the whole region."""
        tried = 6.5 * _LENGTH
        return 2 * tried * _PARTS * PART_NODES / nodes + 1 if nodes > _LARGE else 3 * (tried + 1)

    def choose(self) -> Choice:
        firm, soft = self._best_pull(FIRM_START), self._best_pull(SOFT_START)
        judged = np.mean([len(fold.unseen.mean) for fold in self._folds])
        gain = _SOFT_MUST_GAIN * self._family.distrust**2 - min(_FIRM_MUST_GAIN / judged, _SOFT_MUST_GAIN)
        return soft if self._least_error(SOFT) < (1 - gain) * self._least_error(FIRM) else firm

    def shared_steps(self) -> int:
        """The smoothing of the shared response that predicts it best."""
        return min(_SHARED_STEPS, key=lambda steps: sum(fold.shared_error(steps) for fold in self._folds))

    def replication(self, choice: Choice, rate: float) -> tuple[int, int]:
        """The calls made without some runs at a nominal rate, and how many keep their sign in those runs."""
        calls = kept = 0
        for left_out in self._left_out[: 1 if self._large else None]:
            seen = self._standardised(self._runs.only(~left_out), slice(None), self._graph, choice.kind)
            packed, prior = seen.field(), self._family.prior(choice, seen.share)
            del seen
            (fit,) = short_fits([(packed, prior, joined_start(packed, 1))], self._runner, self._seed)
            unseen = self._runs.only(left_out)
            known = unseen.variance < 100 * self._runs.evidence.variance
            first, second = pair_indices(known.shape[1])
            called = bayesian_fdr(fit.separation(), rate) & known[:, first] & known[:, second]
            agree = pair_differences(fit.effects())[called] * pair_differences(unseen.mean)[called] > 0
            calls, kept = calls + len(agree), kept + int(agree.sum())
        return calls, kept

    def _best_pull(self, start: Choice) -> Choice:
        """Downhill from there: to weaker pulls, or to stronger if those are no better."""
        weaker = self._descend(start, -1, _WEAKER_MUST_GAIN[start.kind])
        return weaker if self._least_error(start.kind) < self._error(start) else self._descend(start, 1, 0)

    def _descend(self, choice: Choice, step: int, gain: float) -> Choice:
        """Along ``PULLS``, for as long as each step lowers the error by more than this share."""
        for pull in PULLS[PULLS.index(choice.pull) :: step][1:]:
            further = Choice(choice.kind, pull)
            if self._error(further) >= (1 - gain) * self._error(choice):
                break
            choice = further
        return choice

    def _least_error(self, kind: Kind) -> float:
        return min(error for choice, error in self.errors.items() if choice.kind == kind)

    def _error(self, choice: Choice) -> float:
        if choice not in self.errors:
            problems = [fold.problem(choice) for fold in self._folds]
            fits = short_fits(problems, self._runner, self._seed, _LENGTH)
            errors = [fold.error(fit.effects()) for fold, fit in zip(self._folds, fits, strict=True)]
            self.errors[choice] = float(np.mean(errors))
        return self.errors[choice]

    def _fold(self, left_out: NDArray[np.bool_]) -> "_Fold":
        nodes = self._liveliest_parts(~left_out) if self._large else slice(None)
        graph = self._graph if isinstance(nodes, slice) else subgraph(self._graph, nodes)
        seen, unseen = self._runs.only(~left_out, nodes), self._runs.only(left_out, nodes)
        views = {kind: self._standardised(seen, nodes, graph, kind) for kind in (FIRM, SOFT)}
        return _Fold(views, unseen)

    def _standardised(self, seen: Evidence, nodes: NDArray | slice, graph: Graph, kind: Kind) -> Standardised:
        share = np.median(
            np.einsum("vii->v", seen.precision) / np.einsum("vii->v", self._runs.evidence.precision)[nodes]
        )
        return Standardised(seen, self._scale[nodes], graph, self._family, kind, float(share))

    def _liveliest_parts(self, runs: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Where these runs show the largest differences: the prior matters where there is something to call."""
        effects = self._runs.effects[runs]
        mean = np.nansum(effects - self._runs.evidence.shared()[:, None], axis=0) / self._scale[:, None]
        energy = np.minimum(smooth(self._graph, mean, 2).var(axis=1), 10 * len(effects) ** 2)
        sizes = np.bincount(self._parts)
        order = np.argsort(-np.bincount(self._parts, energy) / sizes, kind="stable")
        return np.isin(self._parts, order[: 1 + np.searchsorted(np.cumsum(sizes[order]), (_PARTS - 0.5) * PART_NODES)])

    @cached_property
    def _parts(self) -> NDArray:
        """Each node's part: that of the nearest of some random nodes, or a run of the nodes that reach none."""
        nodes = self._graph.nodes
        centres = np.random.default_rng(self._seed).choice(nodes, nodes // PART_NODES, replace=False)
        *_, nearest = dijkstra(adjacency(self._graph), indices=centres, min_only=True, return_predecessors=True)
        strays = -1 - np.cumsum(nearest < 0) // PART_NODES
        return np.unique(np.where(nearest < 0, strays, nearest), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class _Fold:
    """Some runs as each kind of prior sees them, and the others."""

    seen: dict[Kind, Standardised]
    unseen: Evidence
    _posed: dict[Kind, tuple[Field, Draw]] = field(default_factory=dict)

    def problem(self, choice: Choice) -> tuple[Field, Prior, Draw]:
        view = self.seen[choice.kind]
        if choice.kind not in self._posed:
            packed = view.field()
            self._posed[choice.kind] = packed, joined_start(packed, 1)
        packed, start = self._posed[choice.kind]
        return packed, view.family.prior(choice, view.share), start

    def error(self, differences: NDArray) -> float:
        """Mostly that of the steps between neighbours, in which the noise that they share cancels."""
        miss = self.unseen.mean - differences
        miss -= self.unseen.shared(miss)[:, None]
        miss *= self._weights
        edges = self.seen[FIRM].graph.edges
        steps = np.square(miss[edges[:, 0]] - miss[edges[:, 1]]).sum() / max(1, len(edges))
        return float((steps / 2 + 0.1 * np.square(miss).sum() / len(miss)) / miss.shape[1])

    def shared_error(self, steps: int) -> float:
        view = self.seen[FIRM]
        guess = smooth(view.graph, view.evidence.shared(), steps)
        return float(np.mean(np.square(guess - self.unseen.shared()) / view.scale**2))

    @cached_property
    def _weights(self) -> NDArray:
        """Less where the differences are large, since the calls that are in doubt lie elsewhere."""
        view = self.seen[FIRM]
        size = local_size(view.differences * view.share**0.5, view.graph)
        return np.sqrt(np.einsum("vii->vi", self.unseen.precision)) / size[:, None]
