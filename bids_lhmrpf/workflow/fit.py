"""``lhmrpf fit``, as a list of steps."""

import logging
from dataclasses import asdict, dataclass, field
from pathlib import Path

from bids_lhmrpf.analysis.analyse import analyse
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.derivatives.folder.tool_folder import ToolFolder
from bids_lhmrpf.derivatives.provenance import digest, file_digest
from bids_lhmrpf.derivatives.saved import TOOL, save_result
from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.inputs.given.archive import read_archive
from bids_lhmrpf.inputs.given.assembly import with_groupings
from bids_lhmrpf.inputs.given.image_table import read_images
from bids_lhmrpf.settings import Comparison, Execution, Grouping, ModelSettings
from bids_lhmrpf.workflow.fitting import log_result, running

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    source: Path  # an .npz file, or a table of images
    mask: Path | None = None
    groupings: tuple[Grouping, ...] = ()
    model: ModelSettings = field(default_factory=ModelSettings)
    comparison: Comparison = field(default_factory=Comparison)


def run_job(job: Job, execution: Execution) -> str:
    """Write the results, and return a line on what was found."""
    estimates = with_groupings(_read(job), job.groupings)
    inputs = digest("".join(map(file_digest, estimates.files)).encode())
    settings = {"inputs": inputs, "groupings": estimates.context.groupings, "model": asdict(job.model)}
    folder = ToolFolder(execution.output_dir, TOOL, settings)
    folder.claim(execution.overwrite)
    for warning in estimates.warnings:
        logger.warning("%s", warning)
    try:
        result = analyse(estimates, job.model, job.comparison, **running(execution))
    except DataError as error:
        raise DataError(f"{job.source}: {error}") from None
    log_result(result)
    from bids_lhmrpf.report.participant import render_participant  # matplotlib is slow to load

    save_result(folder, result, render_participant([result], execution.min_cluster), execution.nprocs)
    found = result.regions[0].decision.separated.any(axis=1)
    return f"Some pair of levels is told apart at {found.sum():,} of {found.size:,} nodes (FDR {job.model.fdr:g})."


def _read(job: Job) -> Estimates:
    name = job.source.name.lower()
    if name.endswith((".nii", ".nii.gz", ".gii", ".npy", ".mat")):
        raise UsageError(f"{job.source} is neither an .npz file nor a table of images. See lhmrpf fit --help.")
    if not name.endswith(".npz"):
        return read_images(job.source, job.mask)
    if job.mask:
        raise UsageError(f"--mask is for a table of images. Store the mask in {job.source} as its member mask.")
    return read_archive(job.source)
