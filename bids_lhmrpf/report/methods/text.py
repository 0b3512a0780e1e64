"""The methods text, from the settings really used: for a report, and for ``logs/CITATION.md``."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from bids_lhmrpf.analysis.group.result import GroupResult
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.model.calibration.region_test import LEVEL
from bids_lhmrpf.report.methods.first_level import comparisons, first_level, introduction
from bids_lhmrpf.report.methods.maps import derived_maps
from bids_lhmrpf.report.methods.model import model
from bids_lhmrpf.report.methods.other_packages import given_estimates
from bids_lhmrpf.report.methods.references import cited_in
from bids_lhmrpf.report.wording import counted, series

_PREFACE = (
    "This text describes the procedure. Each participant's report has it with the values chosen from their own data, "
    "and names any step that was skipped for them."
)
# An underscore inside a word is plain text in Markdown, and names are full of those.
_MARKUP = re.compile(r"[\\`*\[\]<>&|~$]|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class Methods:
    """Plain text."""

    paragraphs: tuple[str, ...]

    @classmethod
    def of(cls, *paragraphs: Iterable[str]) -> "Methods":
        return cls(tuple(filter(None, map(" ".join, paragraphs))))

    @property
    def references(self) -> list[str]:
        return cited_in(" ".join(self.paragraphs))


def participant_methods(analysis: Result, own_values: bool = True) -> Methods:
    """Without ``own_values``, the text leaves out what differs between participants."""
    if analysis.is_group:  # of estimates that were not fitted one by one
        own = () if analysis.origin.methods else first_level(analysis, own_values)
        return Methods.of([*given_estimates(analysis), *own], _group_fit(analysis), derived_maps(analysis))
    return Methods.of(
        given_estimates(analysis)
        if analysis.origin.methods
        else [*introduction(analysis, own_values), *first_level(analysis, own_values)],
        model(analysis, own_values),
        derived_maps(analysis, own_values),
        comparisons(analysis, own_values),
    )


def group_methods(result: GroupResult) -> Methods:
    fitted = [_group_fit(result.analysis), derived_maps(result.analysis)] if result.analysis.regions else []
    return Methods.of(_group_summaries(result), *fitted)


def citation_markdown(analyses: Sequence[Result]) -> str:
    """All participants write this one file, so it holds no value that was chosen from one's data."""
    texts = dict.fromkeys(participant_methods(analysis, own_values=False) for analysis in analyses)
    whole = Methods(tuple(paragraph for text in texts for paragraph in text.paragraphs))
    paragraphs = [_MARKUP.sub(r"\\\g<0>", " ".join(paragraph.split())) for paragraph in whole.paragraphs]
    references = "\n".join(f"- {reference}" for reference in whole.references)
    return "\n\n".join(["# Methods", _PREFACE, *paragraphs, "## References", references]) + "\n"


def _group_summaries(result: GroupResult) -> Iterator[str]:
    analysis = result.analysis
    yield (
        f"The conditions {series(analysis.levels)} were compared in each of "
        f"{counted(len(result.participants), 'participant')} with a local hidden Markov random partition field "
        f"(Moya et al.), in bids-lhmrpf {analysis.version}, as their own reports describe. "
        "The group analysis goes beyond the paper."
    )
    if result.maps:
        yield (
            "A pair's prevalence at a location is the share, of the participants who have data there, in whom it was "
            "told apart, and was also counted for each direction. Cardinality and uniqueness were averaged over the "
            "same participants."
        )


def _group_fit(analysis: Result) -> Iterator[str]:
    yield (
        "The model was fitted with participants as the replicates, at the locations that all of them cover. Each "
        "participant's runs were pooled, and a method-of-moments estimate of the covariance between participants, "
        "averaged over neighbouring locations, was added to each one's own."
    )
    yield from model(analysis, own_values=True)
    if any("confirmation" in region.posterior.diagnostics for region in analysis.regions):
        yield (
            "Before that merging, a call was kept only if its probability was above 0.5, if a z test on estimates "
            "averaged with their neighbours also made it, and if its cluster held a peak with a family-wise p of at "
            f"most {LEVEL:g} among random rotations of the participants."
        )
