"""A plan as text, for ``--dry-run``."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby

from bids_lhmrpf.inputs.bids.advice import other_columns
from bids_lhmrpf.inputs.bids.events import NO_VALUE, Events
from bids_lhmrpf.inputs.bids.names import natural_order
from bids_lhmrpf.inputs.run_plan import RunPlan
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import AnalysisSettings, Factor
from bids_lhmrpf.workflow.cost import Cost
from bids_lhmrpf.workflow.plan import Plan

_VALUES_SHOWN = 8


def describe(plan: Plan, analysis: AnalysisSettings, cost: Cost | None = None) -> str:
    """The runs, the trials of each level, the events' other columns, the design, the regions and the warnings."""
    runs = plan.runs
    sections = {
        "Levels": _levels(plan),
        "Choices": list(_choices(plan, analysis)),
        "Other columns of the events": _values(other_columns([run.events for run in runs], analysis.factor)),
        "Runs": _table(
            ["run", "volumes", "TR", "start", "not steady", "censored", "columns", "degrees of freedom"],
            [_run_row(run) for run in runs],
        ),
        "Files": [line for run in runs for line in _files(run)],
        "Trials": _table(["run", *plan.levels], [[run.name, *map(str, run.trial_counts.values())] for run in runs]),
        "Collinearity (variance inflation factor; 1 is none)": _table(
            ["run", *plan.levels],
            [[run.name, *(f"{vif:.2f}" if vif else "-" for vif in run.collinearity.values())] for run in runs],
        ),
        "Columns": _columns(runs),
        "Regions": _regions(plan),
        "Cost": [str(cost)] if cost else [],
        "To check": [f"Warning: {text}" for text in _warnings(plan)],
    }
    return _page(plan.name, sections)


def describe_events(name: str, runs: Sequence[Events]) -> str:
    """For an analysis whose conditions could not be settled: all that there is to choose from."""
    return _page(name, {"Columns of the events": _values(other_columns(runs, Factor(condition_column="onset")))})


def _page(name: str, sections: Mapping[str, Sequence[str]]) -> str:
    blocks = ["\n".join([title, *(f"  {line}" for line in lines)]) for title, lines in sections.items() if lines]
    text = "\n\n".join([name, *blocks])
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def _levels(plan: Plan) -> list[str]:
    rows = zip(
        plan.levels, plan.level_labels, (listing(types, _VALUES_SHOWN) for types in plan.trial_types), strict=True
    )
    lines = _table(["level", "in file names", "trial types"], list(rows), align=str.ljust)
    for name, groups in plan.groupings.items():
        parts = (f"{group} = {', '.join(plan.levels[i] for i in members)}" for group, members in groups.items())
        lines.append(f"{'factor' if name in plan.factors else 'grouping'} {name}: {'; '.join(parts)}")
    return lines


def _choices(plan: Plan, analysis: AnalysisSettings) -> Iterator[str]:
    factor = analysis.factor
    if analysis.selection.pool_tasks:
        yield f"tasks pooled: {', '.join(plan.tasks)}"
    if plan.excluded:
        yield f"runs excluded: {', '.join(plan.excluded)}"
    if factor.trials:
        yield "trials that count: " + " and ".join(f"{one.column}={','.join(one.values)}" for one in factor.trials)
    if factor.modulators:
        yield f"modulators: {', '.join(factor.modulators)}"
    if factor.onset_shift:
        yield f"onsets shifted by {factor.onset_shift:+g} s"
    yield from (f"{name} from {folder}" for name, folder in plan.roots.others.items())


def _values(columns: Mapping[str, Counter[str]]) -> list[str]:
    """Each value with its number of rows, or else the range."""
    lines = []
    for name, counts in columns.items():
        values = sorted(set(counts) - {NO_VALUE}, key=natural_order)
        parts = [f"{value[:40]} ({counts[value]})" for value in values]
        if len(values) > _VALUES_SHOWN:
            try:
                numbers = [float(value) for value in values]
                parts = [f"{len(values)} numbers from {min(numbers):g} to {max(numbers):g}"]
            except ValueError:
                parts = [f"{len(values)} values, such as {listing(value[:40] for value in values[:3])}"]
        parts += [f"{NO_VALUE} ({counts[NO_VALUE]})"] * (NO_VALUE in counts)
        lines.append(f"{name}: {', '.join(parts)}")
    return lines


def _run_row(run: RunPlan) -> list[str]:
    timing, design = run.timing, run.design
    numbers = (run.volumes, timing.repetition_time, timing.start_time, run.unsteady, run.censored)
    return [run.name, *(f"{number:g}" for number in (*numbers, len(design.columns), design.degrees_of_freedom))]


def _files(run: RunPlan) -> list[str]:
    paths = (*run.files.bold, run.files.events, run.files.confounds, *run.files.more_confounds)
    return [run.name, *(f"  {path.name}" for path in paths if path)]


def _columns(runs: Sequence[RunPlan]) -> list[str]:
    """Runs with the same columns are listed together."""
    names: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for run in runs:
        names.setdefault(tuple(zip(run.design.kinds, run.design.columns, strict=True)), []).append(run.name)
    lines = []
    for columns, members in names.items():
        lines += textwrap.wrap("every run" if len(names) == 1 else ", ".join(members), 110, break_on_hyphens=False)
        for kind, group in groupby(columns, key=lambda column: column[0]):
            text = f"{kind}: {', '.join(name for _, name in group)}" if kind != "constant" else kind
            lines += textwrap.wrap(text, 110, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
    return lines


def _regions(plan: Plan) -> list[str]:
    rows = []
    for region in plan.regions:
        size = f"{plan.space.measure(region.sites).sum():,.0f} {plan.space.unit_of(region.sites)}"
        rows.append([region.name, f"{len(region.sites):,}", size, f"{region.coverage:.1%}"])
    return _table(["region", "nodes", "size", "coverage"], rows)


def _warnings(plan: Plan) -> list[str]:
    names: dict[str, list[str]] = {}
    for run in plan.runs:
        for warning in run.warnings:
            names.setdefault(warning, []).append(run.name)
    where = {text: "every run" if len(runs) == len(plan.runs) else ", ".join(runs) for text, runs in names.items()}
    return [*plan.warnings, *(f"{runs}: {text}" for text, runs in where.items())]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], align: Callable = str.rjust) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(align, row[1:], widths)]).rstrip() for row in (header, *rows)]
