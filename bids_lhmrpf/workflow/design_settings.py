"""The stored form of the flags for real designs.

Each is stored only where it was given. An analysis without them thus has the settings, and the fingerprint, that
release 0.1 gave it.
"""

from typing import Any

from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.settings import AnalysisSettings
from bids_lhmrpf.workflow.plan import Plan


def design_flags(analysis: AnalysisSettings) -> dict[str, Any]:
    """Those that are the same for any data. Folders are not named, so that they may move."""
    factor, selection = analysis.factor, analysis.selection
    trials = {one.column: sorted(map(trial_type, one.values)) for one in sorted(factor.trials, key=repr)}
    given = {
        "trials": trials,
        "modulators": sorted(factor.modulators),
        "onset_shift": factor.onset_shift,
        "events_dir": selection.events_dir is not None,
        "confounds_dir": bool(selection.confounds_dirs),
        "no_noise_components": not analysis.noise_components,
    }
    return {key: value for key, value in given.items() if value}


def design_settings(analysis: AnalysisSettings, plan: Plan) -> dict[str, Any]:
    """With "factors" (by factor, each level's value of it), the "tasks" that were pooled and the runs "excluded"."""
    values = {name: {i: value for value, of in plan.groupings[name].items() for i in of} for name in plan.factors}
    found = {
        "factors": {name: {level: of[i] for i, level in enumerate(plan.levels)} for name, of in values.items()},
        "tasks": analysis.selection.pool_tasks and sorted(plan.tasks),
        "excluded": plan.excluded,
    }
    return design_flags(analysis) | {key: value for key, value in found.items() if value}
