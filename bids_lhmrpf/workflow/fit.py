"""``lhmrpf fit``, as a list of steps."""

import logging
from dataclasses import asdict, dataclass, field
from pathlib import Path

from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.derivatives.folder.tool_folder import ToolFolder
from bids_lhmrpf.derivatives.provenance import digest, file_digest
from bids_lhmrpf.derivatives.saved import encode_outputs
from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.inputs.archive import read_archive
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.bids.factor import ResolvedFactor, resolve_factor
from bids_lhmrpf.inputs.image_table import read_images
from bids_lhmrpf.labels import check_pair_labels, file_labels
from bids_lhmrpf.model.fitting import fit
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.settings import Execution, Factor, Grouping, Level, ModelSettings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    source: Path  # an .npz file, or a table of images
    mask: Path | None = None
    groupings: tuple[Grouping, ...] = ()
    model: ModelSettings = field(default_factory=ModelSettings)


def run_job(job: Job, execution: Execution) -> str:
    """Write the results, and return a line on what was found."""
    estimates = _read(job)
    factor = _factor(job, estimates.levels)
    inputs = digest("".join(map(file_digest, estimates.sources)).encode())
    settings = {"inputs": inputs, "groupings": factor.groupings, "model": asdict(job.model)}
    folder = ToolFolder(execution.output_dir, "fit", settings)
    folder.claim(execution.overwrite)
    for warning in estimates.warnings:
        logger.warning("%s", warning)
    posterior = _fit(job, estimates, factor, execution)
    for warning in posterior.warnings:
        logger.warning("%s", warning)
    decision = posterior.decide(job.model.fdr)
    results = {
        "source": job.source.name,
        "levels": [level.name for level in factor.levels],
        "merged_share": decision.merged_share,
        "settings": posterior.settings,
        "diagnostics": posterior.diagnostics,
        "warnings": [*estimates.warnings, *posterior.warnings],
    }
    folder.publish(encode_outputs(estimates, factor, posterior, decision), results)
    found = decision.separated.any(axis=1)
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


def _factor(job: Job, levels: tuple[str, ...]) -> ResolvedFactor:
    names, remedy = [trial_type(level) for level in levels], f"Rename it in {job.source}."
    file_labels(names, "level", remedy)  # here, since the app's remedy would name a flag that this tool lacks
    check_pair_labels(names, remedy)
    factor = Factor(tuple(Level(name, (name,)) for name in names), groupings=job.groupings)
    return resolve_factor(factor, names, str(job.source))


def _fit(job: Job, estimates: Estimates, factor: ResolvedFactor, execution: Execution) -> Posterior:
    logger.info("Fitting %d run(s), %d nodes and %d levels", *estimates.effects.shape)
    try:
        return fit(
            estimates.effects,
            estimates.covariances,
            estimates.graph,
            **asdict(job.model),
            groupings={name: list(groups.values()) for name, groups in factor.groupings.items()},
            threads=execution.nprocs,
            progress=None if execution.progress else False,
        )
    except ValueError as error:
        raise DataError(f"{job.source}: {error}") from None
