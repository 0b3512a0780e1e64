"""Choosing a prior and a threshold that keep the false discovery rate on the data's own noise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.calibration.ladder import PUBLISHED, STRONGER, WEAKER, Ladder, Rung
from bids_lhmrpf.model.calibration.trial_truth import trial_truth
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.decision import bayesian_fdr, fdr_thresholds
from bids_lhmrpf.model.evidence import Evidence
from bids_lhmrpf.model.field import Field, pack
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import Prior, Sampler
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.runner import Job, Runner
from bids_lhmrpf.model.shared_response import set_aside

_BURN_IN, _KEPT, _THIN = 100, 100, 2  # sweeps of each short fit
_RATE_FACTORS = np.array([1, 0.85, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1])
_MARGIN = 0.8  # the refits' truth is only an estimate, so they must do better than the rate asked for
_LEAST_PULL = 2 / 3  # with less from the neighbours, the shared response is too rough: see shared_response.py
_EASY, _STRAINED = 0.5, 0.2  # rate factors that leave room for more smoothing, and none for a weaker prior
_PAST_THE_BEST = 0.98  # of the most calls so far
_CROWDED = 2 / 3  # with this share of the pairs called, too few are left to judge a weaker prior on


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

    prior: Prior
    rate_factor: float
    fdp: float
    recall: float
    passed: bool
    calls: int = 0


def refits_needed(nodes: int) -> int:
    """A small region gives few calls, so its false discovery proportion needs more data sets."""
    return 2 * int(np.clip(10_000 // nodes, 1, 4))


def best_first(candidates: list[Candidate]) -> list[Candidate]:
    """The one that calls most (the weakest of equals), and then those stronger than it; or else the least bad."""
    weakest_first = [candidate for candidate in reversed(candidates) if candidate.passed]
    if not weakest_first:
        return [min(candidates, key=lambda candidate: candidate.fdp)]
    return weakest_first[int(np.argmax([candidate.calls for candidate in weakest_first])) :]


class PriorSearch:
    """Short fits of the real data, and of data like them with a known truth.

    Attributes:
        share_set_aside: How much of the shared response is taken from the data first.
        field: The data, as the priors are tried on them.
    """

    def __init__(
        self,
        evidence: Evidence,
        graph: Graph,
        tau: float | None,
        runner: Runner,
        seed: np.random.SeedSequence,
        share_set_aside: float = 0.0,
    ) -> None:
        self._runner, self._seed, self.share_set_aside = runner, seed, share_set_aside
        self._evidence, aside = set_aside(evidence, share_set_aside) if share_set_aside else (evidence, None)
        self.field = pack(self._evidence, graph, aside=aside)
        self._field = replace(self.field, aside=None)  # whose results stay in the evidence's terms
        self._ladder = Ladder(graph, evidence.mean.shape[1], self.field.variance, tau)
        self._smoothness = float(self._fit_real_data(self._ladder.prior(PUBLISHED, None)).smoothness.mean())

    def share_worth_setting_aside(self, best: Candidate) -> float:
        """More than 0 if the neighbours help little, and the refits suggest that the data could bear more."""
        pull = self._ladder.pull(self._smoothness)
        return 1 - pull**0.5 if pull < _LEAST_PULL and best.rate_factor >= _EASY else 0.0

    def prior(self, rung: Rung = PUBLISHED) -> Prior:
        return self._ladder.prior(rung, self._smoothness)

    def run(self, noises: list[NDArray], fdr: float) -> list[Candidate]:
        """Every prior tried, the strongest first: from the published one downwards, and upwards if that one fails.

        A weaker prior is judged on what the last one found, since its own findings could hold the very errors sought.
        """
        first, found, calls = self._try_on_itself(PUBLISHED, noises, fdr)
        tried = [first]
        for rung in WEAKER:
            if _far_enough(tried, calls.size):
                break
            candidate = self._refit(self.prior(rung), found, calls, noises, fdr)
            if candidate.passed:
                found, before = self._fit_real_data(candidate.prior), calls.sum()
                calls = bayesian_fdr(found.separation, fdr * candidate.rate_factor)
                if calls.sum() > 2 * before:  # the truth that it passed on was nothing like this
                    candidate = self._refit(candidate.prior, found, calls, noises, fdr)
                    calls = bayesian_fdr(found.separation, fdr * candidate.rate_factor)
            tried.append(replace(candidate, calls=int(calls.sum()) * candidate.passed))
        for rung in STRONGER:
            if not tried[0].passed:
                tried.insert(0, self._try_on_itself(rung, noises, fdr)[0])
        return tried

    def _try_on_itself(self, rung: Rung, noises: list[NDArray], fdr: float) -> tuple[Candidate, Posterior, NDArray]:
        found = self._fit_real_data(self.prior(rung))
        candidate = self._refit(self.prior(rung), found, bayesian_fdr(found.separation, fdr), noises, fdr)
        calls = bayesian_fdr(found.separation, fdr * candidate.rate_factor)
        return replace(candidate, calls=int(calls.sum()) * candidate.passed), found, calls

    def _short_job(self, target: Target, split: bool) -> Job:
        stages = [target.stage(_BURN_IN), target.stage(_KEPT, _THIN)]
        return target.chain(target.start(split), self._seed.spawn(1)[0]), stages

    def _fit_real_data(self, prior: Prior) -> Posterior:
        target = Target(self._field, prior, Sampler(), {})
        job = self._short_job(target, split=False)
        self._runner.run([job], "calibrating")
        return target.summarise([job[0]])

    def _refit(self, prior: Prior, found: Posterior, calls: NDArray, noises: list[NDArray], fdr: float) -> Candidate:
        """Half of the refits start split, so a prior under which the field can stay split fails."""
        labels, effects = trial_truth(
            found.effects, calls & (found.separation > 0.5), self._evidence, self._field.graph
        )
        targets = [Target(self._field_of(effects + noise), prior, Sampler(), {}) for noise in noises]
        jobs = [self._short_job(target, split=index % 2 == 1) for index, target in enumerate(targets)]
        self._runner.run(jobs, "calibrating")

        differs = separated_pairs(labels)
        scores = [
            _score(target.summarise([chain]).separation, differs, fdr * _RATE_FACTORS)
            for target, (chain, _) in zip(targets, jobs, strict=True)
        ]
        fdp, recall = np.mean(scores, axis=0)
        kept = fdp <= _MARGIN * fdr
        best = kept.argmax() if kept.any() else -1
        return Candidate(prior, float(_RATE_FACTORS[best]), float(fdp[best]), float(recall[best]), bool(kept[best]))

    def _field_of(self, estimates: NDArray) -> Field:
        return pack(self._evidence.with_mean(estimates), self._field.graph)


def _far_enough(tried: list[Candidate], pairs: int) -> bool:
    """Whether a still weaker prior is not worth trying."""
    last, most = tried[-1], max(candidate.calls for candidate in tried)
    return (
        not last.passed
        or last.rate_factor <= _STRAINED
        or last.calls < _PAST_THE_BEST * most
        or most > _CROWDED * pairs
    )


def _score(separation: NDArray, differs: NDArray[np.bool_], rates: NDArray) -> tuple[NDArray, NDArray]:
    """The false discovery proportion and the recall at each nominal rate."""
    thresholds = fdr_thresholds(separation, rates)
    hits, false = (np.count_nonzero(separation[which] >= thresholds[:, None], axis=1) for which in (differs, ~differs))
    return false / np.maximum(1, hits + false), hits / max(1, differs.sum())
