"""A group of the app's output folder, read back from its own fits and its participants'."""

import logging
from functools import partial
from pathlib import Path

from bids_lhmrpf.analysis.context import Context, context_fields
from bids_lhmrpf.analysis.group.fitting import group_context
from bids_lhmrpf.analysis.group.result import GroupResult, Survey
from bids_lhmrpf.analysis.group.summaries import with_group_fit
from bids_lhmrpf.analysis.group.survey import survey
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.cohorts import Cohort
from bids_lhmrpf.derivatives.loading import load_analysis
from bids_lhmrpf.derivatives.misfits import share_a_grid
from bids_lhmrpf.derivatives.provenance import Provenance
from bids_lhmrpf.derivatives.stored_fit import load_fit
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.settings import Comparison, read_settings

logger = logging.getLogger(__name__)


def load_group(output_dir: Path, cohort: Cohort, record: Provenance) -> GroupResult:
    return with_group_fit(survey_cohort(output_dir, cohort), stored_group_fit(output_dir, cohort, output_dir, record))


def survey_cohort(output_dir: Path, cohort: Cohort) -> Survey:
    members = {member.entities["sub"]: partial(load_analysis, output_dir, member) for member in cohort.members}
    unaligned = not cohort.is_native and not share_a_grid(output_dir, cohort.members)
    if unaligned:
        logger.warning(
            "The participants of %s all lie on different grids, so there is a table but no map. Have fMRIPrep "
            "resample everyone alike, as with MNI152NLin2009cAsym:res-2.",
            names.stem(cohort.entities),
        )
    return survey(members, cohort.is_native or unaligned)


def cohort_context(output_dir: Path, cohort: Cohort) -> tuple[Context, Comparison]:
    """The group's, and the comparison methods that its participants ran."""
    first = load_fit(output_dir / cohort.members[0].fits[0])
    return group_context(first, cohort.entities, tuple(cohort.inputs), cohort.warnings), first.comparison


def cohort_replicates(cohort: Cohort) -> Replicates:
    return Replicates("participant", tuple(map(names.owner, cohort.participants)))


def stored_group_fit(output_dir: Path, cohort: Cohort, root: Path, record: Provenance) -> Result:
    """The group's fit. It has no region where the participants were too few, or shared no space."""
    if record.regions:
        return load_analysis(root, record)
    context, comparison = cohort_context(output_dir, cohort)
    return Result(
        **context_fields(context),
        model=read_settings(record.settings)[1],
        comparison=comparison,
        replicates=cohort_replicates(cohort),
        regions=(),
        version=record.version,
    )
