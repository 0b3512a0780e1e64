"""The calibration and the chains of each region, as the report's tables and plots need them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import RegionResult
from bids_lhmrpf.model.decision import nominal_rate
from bids_lhmrpf.model.stopping import LARGEST_DISAGREEMENT, LARGEST_RHAT, LEAST_ESS, LEAST_OVERLAP

AIMS = {"rhat": LARGEST_RHAT, "ess": LEAST_ESS, "disagreement": LARGEST_DISAGREEMENT, "overlap": LEAST_OVERLAP}
_TRACES = {"smoothness": "Smoothness", "mean_cardinality": "Mean cardinality"}
_POINTS, _CHAINS = 200, 8  # the most that a plot shows


@dataclass(frozen=True)
class Trace:
    """``lines`` are the points of an SVG polyline for each chain, in a box 1000 wide and 100 high."""

    key: str
    title: str
    lines: list[str]
    low: float
    high: float


@dataclass(frozen=True)
class Sampling:
    """A diagnostic that was skipped is None."""

    name: str
    settings: dict[str, Any]
    dispersion: dict[str, Any] | None
    factors: list[tuple[float, bool]]
    test: dict[str, Any] | None
    prior: dict[str, Any] | None
    nominal_rate: float
    expected_fdp: float | None
    convergence: dict[str, Any] | None
    between: dict[str, Any] | None
    confirmation: dict[str, Any] | None
    skipped: list[str]
    traces: list[Trace]


def describe_sampling(region: RegionResult, rate: float) -> Sampling:
    posterior = region.posterior
    get = posterior.diagnostics.get
    return Sampling(
        name=region.name,
        settings=posterior.settings,
        dispersion=get("dispersion"),
        factors=region.run_factors,
        test=get("region_test"),
        prior=get("prior"),
        nominal_rate=max(0, nominal_rate(posterior.nominal_rates, rate)),
        expected_fdp=expected_fdp(region, rate),
        convergence=get("convergence"),
        between=get("between_participants"),
        confirmation=get("confirmation"),
        skipped=get("skipped", []),
        traces=[
            _trace(key, getattr(posterior, key))
            for key in _TRACES
            if key != "smoothness" or "pull" not in posterior.settings
        ],
    )


def expected_fdp(region: RegionResult, rate: float) -> float | None:
    """The share of false calls in the refits at this rate. Release 0.1 measured it only at the rate that it fitted."""
    prior = region.posterior.diagnostics.get("prior", {})
    if "expected_fdp_by_rate" in prior:
        return float(np.interp(rate, *prior["expected_fdp_by_rate"]))
    return prior.get("expected_fdp") if rate == region.posterior.fdr else None


def _trace(key: str, draws: NDArray) -> Trace:
    shown = draws[:_CHAINS, :: -(-draws.shape[1] // _POINTS)]
    low, high = float(shown.min()), float(shown.max())
    heights = np.rint(100 * (high - shown) / (high - low) if high > low else np.full(shown.shape, 50)).astype(int)
    places = np.linspace(0, 1000, shown.shape[1]).astype(int).tolist()
    lines = [" ".join(f"{x},{y}" for x, y in zip(places, chain, strict=True)) for chain in heights.tolist()]
    return Trace(key, _TRACES[key], lines, low, high)
