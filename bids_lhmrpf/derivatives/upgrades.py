"""What release 0.1 stored, in today's terms."""

from dataclasses import replace

from bids_lhmrpf.model.decision import first_release_rates
from bids_lhmrpf.model.posterior import Posterior


def with_rates(posterior: Posterior, fdr: float) -> Posterior:
    """It kept the rate among the settings, and the calibration among the diagnostics."""
    return replace(posterior, fdr=fdr, nominal_rates=first_release_rates(posterior.diagnostics))
