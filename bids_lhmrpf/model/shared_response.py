"""The response that all levels share.

One smoothness serves both it and the differences between levels. Where it is rough, as a strong activation is, the
smoothness comes out so large that the differences get no help from the neighbours. Setting part of it aside before the
fit, and adding that back afterwards, mends this and leaves the evidence on every difference as it was.
"""

from dataclasses import dataclass

from numpy.typing import NDArray

from bids_lhmrpf.model.evidence import Evidence


@dataclass(frozen=True, eq=False)
class SetAside:
    response: NDArray  # (nodes,)
    variance: NDArray  # (nodes,), of that estimate


def shared_response(evidence: Evidence) -> SetAside:
    """The estimate if all levels were joined. Its error is independent of the differences'."""
    variance = 1 / evidence.precision.sum(axis=(1, 2))
    return SetAside(evidence.information.sum(axis=1) * variance, variance)


def set_aside(evidence: Evidence, share: float) -> tuple[Evidence, SetAside]:
    """The evidence less ``share`` of its shared response, and what was taken."""
    whole = shared_response(evidence)
    aside = SetAside(share * whole.response, share**2 * whole.variance)
    return evidence.with_mean(evidence.mean - aside.response[:, None]), aside
