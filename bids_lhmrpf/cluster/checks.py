"""Finding a mistake on the login node, rather than in every task after hours in the queue."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from bids_lhmrpf.cluster.request import Request
from bids_lhmrpf.errors import UserError
from bids_lhmrpf.spaces.regions.specs import BRAIN, MOTOR, parse_spec
from bids_lhmrpf.workflow.fitting import check_model
from bids_lhmrpf.workflow.plan import plan_participant
from bids_lhmrpf.workflow.study_checks import StudyCheck

_TRIED, _COMPARED = 3, 40  # participants; a login node is no place to read a thousand

logger = logging.getLogger(__name__)


def check_options(request: Request, participants: Sequence[str]) -> None:
    """Raise unless the options suit one of the first few participants. One with bad data must not stop the rest.

    More are then compared, for a warning of what would stop the group level.
    This also fetches the templates, which a compute node with no network could not. An image has its own atlas.
    """
    analysis = request.analysis
    check_model(analysis.model)
    if request.image:
        regions = tuple(text for text in analysis.regions if parse_spec(text).keyword != MOTOR)
        analysis = replace(analysis, regions=regions or (BRAIN,))
    errors: dict[str, UserError] = {}
    study, spread = StudyCheck(), participants[:: math.ceil(len(participants) / _COMPARED) or 1]
    sample = list(dict.fromkeys([*participants[:_TRIED], *spread]))
    for count, participant in enumerate(sample, 1):
        try:
            study.add(plan_participant(analysis, participant))
        except UserError as error:
            errors[participant] = error
        if len(errors) == count == min(_TRIED, len(sample)):
            first, tried = next(iter(errors.values())), " ".join(f"sub-{label}" for label in errors)
            raise type(first)(f"{first}\nThe check failed for {tried}, so nothing was submitted. --no-check skips it.")
    for label, problem in errors.items():
        logger.warning("The task of sub-%s will fail: %s", label, problem)
    for warning in study.warnings():
        logger.warning("%s", warning)
    if len(sample) < len(participants):
        logger.info(
            "%d of %d participants were checked; bids-lhmrpf --dry-run checks all.", len(sample), len(participants)
        )
