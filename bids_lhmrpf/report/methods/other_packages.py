"""The methods text's first paragraph, for estimates that this program did not make."""

from collections.abc import Iterator

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.wording import counted, series


def given_estimates(analysis: Result) -> Iterator[str]:
    count = len(analysis.replicates.names)
    yield (
        f"First-level estimates{f' of {counted(count, analysis.replicates.noun)}' if count else ''} were analysed with "
        f"bids-lhmrpf {analysis.version}, to find where the conditions {series(analysis.levels)} are told apart."
    )
    yield from analysis.origin.methods
    units = analysis.origin.units
    yield f"Effects are in {units}." if units else "Effects are in the units of the input."
    yield "The method follows a paper by Moya et al., except where stated."
    for name, groups in analysis.group_members.items():
        members = (f"{group} ({', '.join(levels)})" for group, levels in groups.items())
        kind = "factor" if name in analysis.design.get("factors", ()) else "grouping"
        yield f"The {kind} {name} divided the conditions into {series(members)}."
