"""Choosing a prior and a threshold that keep the false discovery rate on the data's own noise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.chains import Draw, Target
from bids_lhmrpf.model.decision import bayesian_fdr, fdr_thresholds
from bids_lhmrpf.model.evidence import Evidence
from bids_lhmrpf.model.field import pack
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import PUBLISHED_PHI, PUBLISHED_TAU, Prior, Sampler
from bids_lhmrpf.model.partitions import merge_transitively, separated_pairs
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.runner import Job, Runner

# (phi, tau) for four levels and six neighbours. Sensitivity comes from a low phi. Tau falls far less: with less of
# it noise is called, and with more the field can stay split wherever it starts.
_WEAKER = ((0.55, 0.36), (0.45, 0.34), (0.38, 0.325), (0.33, 0.31), (0.29, 0.30), (0.25, 0.29), (0.21, 0.28))
_STRONGER = ((0.85, 0.40), (1.1, 0.45), (1.5, 0.5), (2.0, 0.55), (3.0, 0.6))
_HELD, _BURN_IN, _KEPT, _THIN = 20, 100, 120, 2  # sweeps of each short fit
_RATE_FACTORS = np.array([1, 0.85, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1])
# A fitted truth has softer edges than a real one may have, so the refits must do better than the rate asked for.
_MARGIN = 0.8


@dataclass(frozen=True)
class Candidate:
    """A prior that was tried.

    Attributes:
        rate_factor: The largest factor on the nominal rate at which the refits kept the real one, or else the least.
        fdp: The refits' mean false discovery proportion at that factor.
        recall: Their mean recall.
        passed: Whether they kept the rate.
        calls: The pairs that a short fit of the real data calls at that factor; 0 if the prior did not pass.
    """

    phi: float
    tau: float
    rate_factor: float
    fdp: float
    recall: float
    passed: bool
    calls: int = 0


def scaled_prior(graph: Graph, levels: int, phi: float = PUBLISHED_PHI, tau: float = PUBLISHED_TAU) -> Prior:
    """The prior that acts on this graph and these levels as (phi, tau) does on voxels and four levels.

    Pairs outnumber levels by (levels - 1) / 2, and the data pay for each level; tau is paid once for each neighbour.
    """
    neighbours = max(2.0, float(np.median(np.bincount(graph.edges.ravel(), minlength=graph.nodes))))
    return Prior(round(phi * 4 / levels, 4), round(tau * 4 / levels * 6 / neighbours, 4))


def refits_needed(nodes: int) -> int:
    """A small region gives few calls, so its false discovery proportion needs more data sets."""
    return 2 * int(np.clip(10_000 // nodes, 1, 4))


class PriorSearch:
    """Walks from the published prior to weaker ones, or to stronger ones if that already fails.

    Each step takes what the last good prior found as a known truth, adds each of ``noises`` to it, and refits.
    """

    def __init__(
        self,
        evidence: Evidence,
        graph: Graph,
        noises: list[NDArray],
        fdr: float,
        runner: Runner,
        seed: np.random.SeedSequence,
    ) -> None:
        self._evidence, self._graph, self._noises = evidence, graph, noises
        self._fdr, self._runner, self._seed = fdr, runner, seed
        self._real = Target(pack(evidence, graph), self._prior(PUBLISHED_PHI, PUBLISHED_TAU, None), Sampler(), {})
        self._chain = self._real.chain(self._real.start(split=False), seed.spawn(1)[0])

    def run(self, tau: float | None = None) -> list[Candidate]:
        """Every prior tried, the strongest first. A given ``tau`` is kept throughout."""
        tried: list[Candidate] = []
        found = None
        for step in ((PUBLISHED_PHI, PUBLISHED_TAU), *_WEAKER):
            candidate, found = self._try(self._prior(*step, tau), found)
            tried.append(candidate)
            if not candidate.passed:
                break
        for step in _STRONGER:
            if tried[0].passed:
                break
            tried.insert(0, self._try(self._prior(*step, tau), None)[0])
        return tried

    def _try(self, prior: Prior, earlier: Posterior | None) -> tuple[Candidate, Posterior]:
        """Judge a prior on the truth of an earlier fit, or of its own."""
        found = earlier or self._fit_real_data(prior, 2 * _BURN_IN)
        candidate = self._refit(prior, _as_truth(found))
        if not candidate.passed:
            return candidate, found
        if earlier:
            found = self._fit_real_data(prior, _BURN_IN // 2)
        calls = bayesian_fdr(found.separation, self._fdr * candidate.rate_factor)
        return replace(candidate, calls=int(calls.sum())), found

    def _prior(self, phi: float, tau: float, given_tau: float | None) -> Prior:
        prior = scaled_prior(self._graph, self._evidence.mean.shape[1], phi, tau)
        return prior if given_tau is None else replace(prior, tau=given_tau)

    def _fit_real_data(self, prior: Prior, burn_in: int) -> Posterior:
        target = replace(self._real, prior=prior)
        self._chain.forget_draws()
        self._runner.run([(self._chain, [target.stage(burn_in), target.stage(_KEPT, _THIN)])], "calibrating")
        return target.summarise([self._chain])

    def _refit(self, prior: Prior, truth: Draw) -> Candidate:
        """Half of the refits start split, so a prior under which the field can stay split fails."""
        targets, jobs = [], list[Job]()
        for index, (noise, seed) in enumerate(zip(self._noises, self._seed.spawn(len(self._noises)), strict=True)):
            mean = truth.effects + noise
            information = np.einsum("vab,vb->va", self._evidence.precision, mean)
            field = pack(replace(self._evidence, mean=mean, information=information), self._graph)
            target = replace(self._real, field=field, prior=prior)
            start = target.start(split=index % 2 == 1)._replace(smoothness=truth.smoothness)
            stages = [target.stage(_HELD * (index % 2), hold=True), target.stage(_BURN_IN), target.stage(_KEPT, _THIN)]
            targets.append(target)
            jobs.append((target.chain(start, seed), stages))
        self._runner.run(jobs, "calibrating")

        differs = separated_pairs(truth.labels)
        scores = [
            _score(target.summarise([chain]).separation, differs, self._fdr * _RATE_FACTORS)
            for target, (chain, _) in zip(targets, jobs, strict=True)
        ]
        fdp, recall = np.mean(scores, axis=0)
        kept = fdp <= _MARGIN * self._fdr
        best = kept.argmax() if kept.any() else -1
        return Candidate(
            prior.phi, prior.tau, *(float(row[best]) for row in (_RATE_FACTORS, fdp, recall)), bool(kept[best])
        )


def _as_truth(found: Posterior) -> Draw:
    """The pairs that are more likely apart than not, with the mean effects made equal within each block."""
    labels = merge_transitively(found.separation > 0.5)
    blocks = (labels + labels.shape[1] * np.arange(len(labels))[:, None]).ravel()
    effects = np.bincount(blocks, found.effects.ravel())[blocks] / np.bincount(blocks)[blocks]
    return Draw(labels, effects.reshape(labels.shape), float(found.smoothness.mean()))


def _score(separation: NDArray, differs: NDArray[np.bool_], rates: NDArray) -> tuple[NDArray, NDArray]:
    """The false discovery proportion and the recall at each nominal rate."""
    thresholds = fdr_thresholds(separation, rates)
    hits, false = (np.count_nonzero(separation[which] >= thresholds[:, None], axis=1) for which in (differs, ~differs))
    return false / np.maximum(1, hits + false), hits / max(1, differs.sum())
