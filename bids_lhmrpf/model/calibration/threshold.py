"""Setting the threshold: plant what was found in the data's own noise, fit again, and count the false calls."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bids_lhmrpf.model.calibration.planting import plant
from bids_lhmrpf.model.calibration.priors import Standardised
from bids_lhmrpf.model.calibration.short_fits import ShortFit, short_fits
from bids_lhmrpf.model.field import Field
from bids_lhmrpf.model.options import Prior
from bids_lhmrpf.model.parallel import each
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.model.runner import Runner
from bids_lhmrpf.model.starts import Draw, joined_start

RATES = np.array([0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.15, 0.2, 0.3, 0.5, 1])
_PLANTED_RATE = 0.05
_NODES_REFITTED, _MOST_REFITS = 40_000, 8
_ROUNDS = 3
_MARGIN = 0.85  # the planted truth is only an estimate, so the refits must do better than the rate asked for
_LEEWAY = 2  # times the rate: what the refits may show, if tests of single nodes vouch for as many calls
_GRID = np.concatenate([[0], expit(np.linspace(-18, 18, 3000)), [1]])


@dataclass(frozen=True, eq=False)
class Thresholds:
    """For each of ``RATES``: the rate to give the Bayesian rule, or -1 for no calls; and the refits' estimate of the
    share of its calls that are false.
    """

    nominal: NDArray
    expected: NDArray

    def at(self, rate: float) -> float:
        return float(np.interp(rate, RATES, self.nominal))

    def table(self, least_rate: float) -> NDArray:
        """``Posterior.nominal_rates``, with nothing called under ``least_rate``."""
        rates = np.append(least_rate, RATES[least_rate < RATES])
        return np.column_stack([rates, np.interp(rates, RATES, self.nominal)])


def refits_needed(nodes: int, runs: int) -> int:
    """A small region gives few calls, so it needs more data sets. Real noise has a few broad patterns, so even a large
    one needs several, if the runs give that many.
    """
    return min(max(-(-_NODES_REFITTED // nodes), min(runs - 1, 3)), _MOST_REFITS)


@dataclass(frozen=True, eq=False)
class FalseCalls:
    """How many false calls a refit makes, on average, at each of ``_GRID``'s separations.

    The Bayesian rule is given at most ``most_factor`` times the rate that is asked for. Calls that the model
    itself doubts would be planted as true, and leave no joined pairs to count.

    Where the noise was made up as broad as the data, the refits overstate the false calls. ``nodewise`` is then the
    number of calls that tests of single nodes make at each of ``RATES``, and as many may be made here, whatever
    the Bayesian rule says.
    """

    counts: NDArray
    most_factor: float
    nodewise: NDArray | None = None

    def thresholds(self, separation: NDArray) -> Thresholds:
        ranking = _Ranking(separation)
        cuts, false = self._cuts(ranking, RATES)
        return Thresholds(ranking.nominal[cuts], false[cuts] / np.maximum(1, ranking.calls[cuts]))

    def calls(self, ranking: "_Ranking", rate: float) -> int:
        return int(ranking.calls[self._cuts(ranking, [rate])[0][0]])

    def _cuts(self, ranking: "_Ranking", rates: Iterable[float]) -> tuple[NDArray, NDArray]:
        """The loosest thresholds that keep the rates, short of filling the budget with calls that are mostly false."""
        false, cuts = np.interp(ranking.least, _GRID, self.counts, right=0), []
        for rate in rates:
            kept = (false <= _MARGIN * rate * ranking.calls) & (ranking.nominal <= self.most_factor * rate)
            if self.nodewise is not None:
                kept |= (ranking.calls <= np.interp(rate, RATES, self.nodewise)) & (
                    false <= _LEEWAY * rate * ranking.calls
                )
            gain = np.clip(rate / _PLANTED_RATE / 2, 0.5, 1) * ranking.calls - false
            cuts.append(int(np.argmax(np.where(kept, gain, -1))))
        return np.array(cuts), false


def count_false_calls(
    data: Standardised,
    prior: Prior,
    found: tuple[NDArray, NDArray],
    noises: Sequence[NDArray],
    runner: Runner,
    seed: np.random.SeedSequence,
) -> FalseCalls:
    """``found`` is the separation and the effects of a short fit of the data; all is in the data's standard units.

    The first truth is what the plain Bayesian rule calls. If the threshold then calls far less or far more than was
    planted, that truth was unlike the data, and the new calls are planted instead.
    """
    (separation, effects), most_factor = found, data.kind.most_factor
    ranking = _Ranking(separation)
    planted = ranking.calls[np.searchsorted(ranking.nominal, _PLANTED_RATE * most_factor, side="right") - 1]
    for _ in range(_ROUNDS):
        calls = separation >= ranking.least[np.searchsorted(ranking.calls, planted)]
        labels, truth = plant(data.differences, effects, calls, data.graph)
        false = FalseCalls(_refit(data, prior, truth, ~separated_pairs(labels), noises, runner, seed), most_factor)
        called = false.calls(ranking, _PLANTED_RATE)
        if planted * 2 / 3 <= called <= 2 * planted:
            break
        planted = called
    return false


def _refit(
    data: Standardised,
    prior: Prior,
    truth: NDArray,
    joined: NDArray[np.bool_],
    noises: Sequence[NDArray],
    runner: Runner,
    seed: np.random.SeedSequence,
) -> NDArray:
    """The mean number of ``joined`` pairs whose separation reaches each of ``_GRID``."""

    def pose(noise: NDArray) -> tuple[Field, Prior, Draw]:
        field = data.field(truth + noise)
        return field, prior, joined_start(field, 1)

    def count(fit: ShortFit) -> NDArray:
        false = np.sort(fit.separation()[joined])
        return len(false) - np.searchsorted(false, _GRID)

    return np.mean(each(count, short_fits(each(pose, noises), runner, seed)), axis=0)


class _Ranking:
    """Thresholds from the strictest, which calls nothing: each one's least separation, calls and nominal rate."""

    def __init__(self, separation: NDArray) -> None:
        ordered = np.sort(separation, axis=None)
        least = np.unique(ordered[-np.geomspace(1, len(ordered), 5000).round().astype(int)])[::-1]
        self.least = np.append(np.inf, least)
        self.calls = len(ordered) - np.searchsorted(ordered, self.least)
        self.nominal = np.append(-1, np.cumsum(1 - ordered[::-1])[self.calls[1:] - 1] / self.calls[1:])
