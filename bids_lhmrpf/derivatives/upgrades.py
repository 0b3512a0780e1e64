"""What release 0.1 stored, in today's terms."""

from dataclasses import replace

import numpy as np

from bids_lhmrpf.model.posterior import Posterior


def with_rates(posterior: Posterior, fdr: float) -> Posterior:
    """Its calibration lay among the diagnostics: one factor on any rate, and no calls after a failed region test."""
    diagnostics, rates = posterior.diagnostics, None
    if diagnostics.get("region_test", {}).get("rejected") is False:
        rates = np.empty((0, 2))
    elif "prior" in diagnostics:
        rates = np.array([[0, 0], [1, diagnostics["prior"]["rate_factor"]]], float)
    return replace(posterior, fdr=fdr, nominal_rates=rates)
