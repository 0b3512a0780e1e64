"""Choosing the weakest prior that keeps the false discovery rate on the data's own noise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.chains import Draw, Target
from bids_lhmrpf.model.decision import bayesian_fdr
from bids_lhmrpf.model.evidence import Evidence
from bids_lhmrpf.model.field import pack
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import PUBLISHED_PHI, PUBLISHED_TAU, Prior, Sampler
from bids_lhmrpf.model.partitions import merge_transitively, separated_pairs
from bids_lhmrpf.model.runner import Job, Runner

# (phi, tau) for four levels and six neighbours. Sensitivity comes from a low phi. Tau falls far less: with less of
# it noise is called, and with more the field can stay split wherever it starts.
_WEAKER = ((0.55, 0.36), (0.45, 0.34), (0.38, 0.325), (0.33, 0.31), (0.29, 0.30), (0.25, 0.29), (0.21, 0.28))
_STRONGER = ((0.85, 0.40), (1.1, 0.45), (1.5, 0.5), (2.0, 0.55), (3.0, 0.6))
_HELD, _BURN_IN, _KEPT, _THIN = 20, 100, 120, 2  # sweeps of each short fit
_HOPELESS = 1.5  # times the rate: no weaker prior will do


@dataclass(frozen=True)
class Candidate:
    """A prior, and the mean false discovery proportion and recall of the refits under it."""

    phi: float
    tau: float
    fdp: float
    recall: float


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
        prior = self._prior(PUBLISHED_PHI, PUBLISHED_TAU, tau)
        truth = self._find_truth(prior, burn_in=2 * _BURN_IN)
        tried = [self._refit(prior, truth)]
        for step in _WEAKER:
            if tried[-1].fdp > _HOPELESS * self._fdr:
                break
            if len(tried) > 1 and tried[-1].fdp <= self._fdr:
                truth = self._find_truth(prior, burn_in=_BURN_IN // 2)
            prior = self._prior(*step, tau)
            tried.append(self._refit(prior, truth))
        for step in _STRONGER:
            if any(candidate.fdp <= self._fdr for candidate in tried):
                break
            prior = self._prior(*step, tau)
            tried.insert(0, self._refit(prior, self._find_truth(prior, burn_in=_BURN_IN)))
        return tried

    def _prior(self, phi: float, tau: float, given_tau: float | None) -> Prior:
        prior = scaled_prior(self._graph, self._evidence.mean.shape[1], phi, tau)
        return prior if given_tau is None else replace(prior, tau=given_tau)

    def _find_truth(self, prior: Prior, burn_in: int) -> Draw:
        """The pairs that are more likely apart than not, with the mean effects made equal within each block."""
        target = replace(self._real, prior=prior)
        self._chain.forget_draws()
        self._runner.run([(self._chain, [target.stage(burn_in), target.stage(_KEPT, _THIN)])], "calibrating")
        found = target.summarise([self._chain])
        labels = merge_transitively(found.separation > 0.5)
        blocks = (labels + labels.shape[1] * np.arange(len(labels))[:, None]).ravel()
        effects = np.bincount(blocks, found.effects.ravel())[blocks] / np.bincount(blocks)[blocks]
        return Draw(labels, effects.reshape(labels.shape), float(found.smoothness.mean()))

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
        rates = []
        for target, (chain, _) in zip(targets, jobs, strict=True):
            calls = bayesian_fdr(target.summarise([chain]).separation, self._fdr)
            hits = np.count_nonzero(calls & differs)
            rates.append(((calls.sum() - hits) / max(1, calls.sum()), hits / max(1, differs.sum())))
        fdp, recall = np.mean(rates, axis=0).tolist()
        return Candidate(prior.phi, prior.tau, fdp, recall)
