"""``lhmrpf fit``, as a list of steps."""

import json
import logging
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bids_lhmrpf.analysis.analyse import analyse
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.analysis.rates import at_rate
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives.folder.tool_folder import ToolFolder, read_record
from bids_lhmrpf.derivatives.provenance import digest, file_digest
from bids_lhmrpf.derivatives.saved import TOOL, save_result
from bids_lhmrpf.derivatives.saved_loading import load_saved
from bids_lhmrpf.errors import DataError, UserError
from bids_lhmrpf.inputs.given.conditions import with_groupings
from bids_lhmrpf.inputs.given.formats import read_estimates
from bids_lhmrpf.inputs.place_names import given_naming, name_places
from bids_lhmrpf.settings import Comparison, Execution, Grouping, Level, ModelSettings
from bids_lhmrpf.workflow.fitting import log_result, running

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Job:
    sources: tuple[Path, ...]
    levels: tuple[Level, ...] = ()
    mask: Path | None = None
    mesh: tuple[Path, Path] | None = None
    groupings: tuple[Grouping, ...] = ()
    factors: tuple[str, ...] = ()  # the names of those groupings that are crossed
    model: ModelSettings = field(default_factory=ModelSettings)
    comparison: Comparison = field(default_factory=Comparison)


def run_job(job: Job, execution: Execution) -> str:
    """Write the results, and return a line on what was found."""
    estimates = with_groupings(read_estimates(job.sources, job.levels, job.mask, job.mesh), job.groupings, job.factors)
    folder = ToolFolder(execution.output_dir, TOOL, _settings(job, estimates))
    naming = given_naming(execution.label_atlas, estimates.context.space, {})
    stored = _at_another_rate(folder)
    advice = " Only the rate differs, so that keeps the stored fit and takes seconds." * bool(stored)
    folder.claim(execution.overwrite, f"Choose another folder, or add --overwrite.{advice}")
    logger.info("%d run(s), with the levels %s", len(estimates.effects), ", ".join(estimates.levels))
    for warning in estimates.warnings:
        logger.warning("%s", warning)
    try:
        result = (
            at_rate(stored, job.model.fdr)
            if stored
            else analyse(estimates, job.model, job.comparison, **running(execution))
        )
    except DataError as error:
        raise DataError(f"{job.sources[0]}: {error}") from None
    log_result(result := name_places(result, naming))
    from bids_lhmrpf.report.participant import render_participant  # slow to load

    save_result(folder, result, render_participant([result], execution.min_cluster), threads=execution.nprocs)
    found = np.concatenate([region.decision.separated.any(axis=1) for region in result.regions])
    return f"Some pair of levels is told apart at {found.sum():,} of {found.size:,} nodes (FDR {job.model.fdr:g})."


def _at_another_rate(folder: ToolFolder) -> Result | None:
    """The folder's stored fit, if it is this job's but for the rate."""
    record, wanted = read_record(folder.path), json.loads(json.dumps(folder.settings))
    if not record or record["tool"] != TOOL or "regions" not in (record.get("results") or ()):
        return None
    held = record["settings"]
    if held == wanted or held | {"model": held["model"] | {"fdr": wanted["model"]["fdr"]}} != wanted:
        return None
    try:
        return load_saved(folder.path, record)[0]
    except UserError:
        return None


def _settings(job: Job, estimates: Estimates) -> dict[str, Any]:
    """Flags that release 0.1 lacked are recorded only if given, so that its folders still match their commands."""
    inputs = digest("".join(map(cache(file_digest), estimates.files)).encode())
    settings = {"inputs": inputs, "groupings": estimates.context.groupings, "model": asdict(job.model)}
    later = {
        "levels": list(map(asdict, job.levels)),
        "factors": job.factors,
        "comparison": job.comparison.methods and asdict(job.comparison),
    }
    return settings | {key: value for key, value in later.items() if value}
