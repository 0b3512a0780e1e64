"""A rough forecast of an analysis's time and memory, for ``--dry-run``.

The figures are CPU seconds and bytes on one AVX2 core. How long the chains take to settle depends on the data, so
a forecast can be off by a factor of two or three.
"""

from dataclasses import dataclass

from bids_lhmrpf.settings import AnalysisSettings
from bids_lhmrpf.workflow.plan import Plan

_START_SECONDS = 3.0  # imports and the report
_READ_SECONDS = 5.0e-9  # for each value in a BOLD file
_GLM_SECONDS = 3.0e-8  # for each value that is fitted
_WRITE_SECONDS = 1.0e-7  # for each site of the space and pair of levels
_UPDATE_SECONDS = 1.0e-8  # for each node, sweep and pair of levels
_SWEEPS = {"calibrated": 1000, "paper": 5000}  # of all chains and fits together
_CHAINS = {"calibrated": 2, "paper": 1}

_START_BYTES = 250e6
_SERIES_BYTES = 2**30  # the most that is held of several runs at once
_ESTIMATE_COPIES = 2  # of every run's effects and covariances
_PAIR_BYTES = 100  # for each node and pair of levels, in the chains and the maps


@dataclass(frozen=True)
class Cost:
    seconds: float
    memory: float  # bytes, at the peak

    def __str__(self) -> str:
        scale, unit = (3600, "h") if self.seconds >= 5400 else (60, "min") if self.seconds >= 90 else (1, "s")
        return f"about {float(f'{self.seconds / scale:.2g}'):g} {unit} and {self.memory / 1e9:.1f} GB of memory"


def forecast(plan: Plan, analysis: AnalysisSettings, threads: int) -> Cost:
    model, levels, runs = analysis.model, len(plan.levels), len(plan.runs)
    pairs, sizes = levels * (levels - 1) // 2, [len(region.sites) for region in plan.regions]
    nodes, volumes = sum(sizes), [run.volumes for run in plan.runs]
    sweeps = model.iterations * (model.chains or _CHAINS[model.preset]) if model.iterations else _SWEEPS[model.preset]

    first_level = sum(volumes) * (plan.space.size * _READ_SECONDS + nodes * _GLM_SECONDS) / min(threads, runs)
    rest = pairs * (nodes * sweeps * _UPDATE_SECONDS + plan.space.size * _WRITE_SECONDS) / threads

    one_run, estimates = 4 * max(volumes) * nodes, 8 * runs * levels * (levels + 1)
    reading = max(one_run, min(one_run * min(threads, runs), _SERIES_BYTES))
    fitting = max(sizes) * ((_ESTIMATE_COPIES - 1) * estimates + pairs * _PAIR_BYTES)
    return Cost(_START_SECONDS + first_level + rest, _START_BYTES + nodes * estimates + max(reading, fitting))
