"""What a calibrated fit records of itself, and what it warns of."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from bids_lhmrpf.model.calibration.dispersion import Dispersion
from bids_lhmrpf.model.calibration.priors import Choice, Family
from bids_lhmrpf.model.calibration.region_test import RegionTest
from bids_lhmrpf.model.calibration.threshold import RATES, Thresholds
from bids_lhmrpf.model.request import Replicates

BAD_RUN, BAD_REGION = 2.0, 3.0  # times the other runs' dispersion; and times the reported variance
_BY_CHANCE = 1e-4  # that a small region with the right covariances scatters little enough for a warning


@dataclass
class Notes:
    """docs/calibration.md lists the keys of ``diagnostics``, which are released."""

    replicates: Replicates
    fdr: float
    diagnostics: dict[str, Any] = field(default_factory=lambda: {"skipped": []})
    warnings: list[str] = field(default_factory=list)

    def noise_not_measured(self, runs: int) -> None:
        noun = self.replicates.noun
        cause = f"There is only one {noun}" if runs == 1 else f"No difference scatters from one {noun} to the next"
        self._skip(
            f"{cause}, so the dispersion could not be measured. The covariances are taken on trust: if they are too "
            "small, the false discovery rate is higher than stated."
        )

    def offset_set_aside(self, offset: NDArray) -> None:
        self.diagnostics["offset_set_aside"] = offset.tolist()

    def too_broad_to_test(self) -> None:
        self._skip(
            "The region test was skipped: with one estimate, it cannot tell differences this widespread from noise. "
            f"Tests of single locations find many, but only a second {self.replicates.noun} could confirm them."
        )

    def levels_share_no_run(self, measured: bool) -> None:
        noun = self.replicates.noun
        start = f"Some conditions share no {noun}, so a change between {noun}s looks like a difference."
        if measured:
            self.warnings.append(f"{start} The scatter between {noun}s was counted as noise, which costs power.")
        else:
            self._skip(
                f"{start} That scatter cannot be measured without a second {noun} of some condition, so many of their "
                "calls may be false."
            )

    def dispersion(self, within: Dispersion | None, factors: NDArray, by_node: NDArray) -> None:
        by_run = factors.mean(axis=1, where=factors < 100 * np.median(factors, axis=1, keepdims=True))
        applied = float(np.median(by_run)) if within else float(np.median(by_node))
        region, weights = within.region if within else applied, by_run / np.median(by_run)
        self.diagnostics["dispersion"] = {
            "region": region,
            "applied": applied,
            "runs": [None if np.isnan(own) else float(own) for own in (within.runs if within else by_run * np.nan)],
            "run_weights": weights.tolist(),
        }
        for run in np.flatnonzero(weights > BAD_RUN).tolist():
            self.warnings.append(
                f"{self.replicates.name(run, len(weights))} scatters {weights[run]:.1f} times as much as the others, "
                "for its reported variance. It was weighted down; check its data."
            )
        if within and applied > BAD_REGION:
            self.warnings.append(
                f"The estimates scatter {region:.1f} times as much as their covariances predict. This was corrected "
                "for, but it can mean that the first level misses something."
            )
        if within and region < min(
            min(applied, 1) / BAD_REGION, chdtri(within.freedom, 1 - _BY_CHANCE) / within.freedom
        ):
            self.warnings.append(
                f"The estimates scatter only {region:.2g} times as much as their covariances predict, so differences "
                "may be missed. Check that the covariances are variances, in the effects' units squared."
            )

    def region_test(self, test: RegionTest | None) -> None:
        if test is None:
            self._skip(
                f"The region test was skipped, because the {self.replicates.noun}s differ in which conditions they "
                "have, or where. Noise alone could give a few calls."
            )
            return
        self.diagnostics["region_test"] = asdict(test)
        if not test.rejected:
            self.warnings.append(
                f"Nothing is called: the region's differences are no larger than noise gives (p = {test.p_value:.2g})."
            )
            self._skip("No prior was chosen, because the region test found nothing to choose it for.", warn=False)
        elif test.p_value > self.fdr:
            self.warnings.append(
                f"Nothing is called at a false discovery rate of {self.fdr:g}, since noise gives such differences "
                f"more often than that (p = {test.p_value:.2g})."
            )

    def prior(self, family: Family, errors: dict[Choice, float], choice: Choice, thresholds: Thresholds) -> None:
        fdr = self.fdr

        def describe(one: Choice) -> dict[str, Any]:
            prior = family.prior(one)
            return {"kind": one.kind.name, "pull": one.pull, "phi": float(prior.phi), "tau": float(prior.tau)}

        self.diagnostics["prior"] = describe(choice) | {
            "rate_factor": max(0.0, thresholds.at(fdr)) / fdr,
            "expected_fdp": float(np.interp(fdr, RATES, thresholds.expected)),
            "expected_fdp_by_rate": [RATES.tolist(), thresholds.expected.round(4).tolist()],
            "share_set_aside": 1.0,
            "candidates": [
                describe(one) | {"held_out_error": errors[one] / errors[choice]}
                for one in sorted(errors, key=lambda one: (one.kind.name, one.pull))
            ],
        }
        if thresholds.at(fdr) < 0:
            self.warnings.append(
                f"No threshold kept a false discovery rate of {fdr:g} in refits, so nothing is called at that rate. "
                "Differences may be too weak to place, or so large for their noise that they spill over their edges."
            )

    def replication(self, calls: int, kept_sign: int) -> None:
        self.diagnostics["replication"] = {"calls": calls, "kept_sign": kept_sign, "fdr": float(self.fdr)}

    def _skip(self, sentence: str, warn: bool = True) -> None:
        self.diagnostics["skipped"].append(sentence)
        if warn:
            self.warnings.append(sentence)
