"""The arguments of ``bids-lhmrpf``, and the settings that they stand for."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bids_lhmrpf.cli import arguments
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.settings import AnalysisSettings, Execution, Factor, FirstLevel, Selection, TrialCondition

_DESCRIPTION = "Map which conditions of a task each voxel or vertex tells apart, from fMRIPrep's output."
_EPILOG = (
    "Long flags take hyphens or underscores. Exit codes: 0 done; 2 usage; 65 bad data; 66 missing input or an empty "
    "selection; 73 the output cannot be written or holds another analysis; 130 interrupted."
)


def build_parser() -> arguments.Parser:
    parser = arguments.Parser(
        prog="bids-lhmrpf",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description=_DESCRIPTION,
        epilog=_EPILOG,
    )
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR", help="the raw dataset, with its events")
    parser.add_argument("output_dir", type=Path, metavar="OUTPUT_DIR", help="where the results go")
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="participant fits each participant; group then summarises the results in OUTPUT_DIR",
    )
    parser.add_version()
    _add_selection(parser)
    _add_factor(parser)
    _add_first_level(parser)
    arguments.add_model_options(parser)
    arguments.add_comparison_options(parser, default="none")
    _add_running(parser)
    return parser


def _add_list(group: argparse._ArgumentGroup, flag: str, metavar: str, help: str) -> None:
    """A flag that takes several values, and adds to them when it is repeated."""
    group.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=help)


def _add_selection(parser: arguments.Parser) -> None:
    group = parser.add_argument_group("selection", "Labels may carry their prefix: 01 or sub-01. The default is all.")
    add = group.add_argument
    add(
        "-d",
        "--derivatives",
        type=Path,
        metavar="DIR",
        help="fMRIPrep's output (default: the one under BIDS_DIR/derivatives)",
    )
    _add_list(group, "--participant-label", "LABEL", "the participants to analyse")
    _add_list(group, "--session-label", "LABEL", "the sessions to read")
    _add_list(group, "--task-label", "LABEL", "the tasks; each is analysed on its own")
    _add_list(group, "--run-label", "LABEL", "the runs to read")
    add("--bids-filter-file", type=Path, metavar="FILE", help="a JSON file of entities that the BOLD runs must have")
    add("--per-session", action="store_true", help="one analysis for each session, instead of pooling their runs")
    add("--pool-tasks", action="store_true", help="one analysis over all the tasks; task can then be used as a column")
    _add_list(group, "--exclude", "ENTITIES", "leave out the runs that have these entities, such as sub-02_run-1")
    add("--events-dir", type=Path, metavar="DIR", help="a folder of events files that come before the dataset's own")
    add(
        "--confounds-dir",
        type=Path,
        nargs="+",
        action="extend",
        metavar="DIR",
        help="folders of further confound tables, one or more for each run; unless --confounds chooses among their "
        "columns, all are added",
    )
    add("--space", metavar="NAME", help="such as T1w or fsLR (default: the only one, else MNI152NLin2009cAsym)")
    add("--res", metavar="LABEL", help="the resolution, where the space has several")
    add("--mesh", type=Path, nargs=2, metavar=("LEFT", "RIGHT"), help="the surfaces that the data lie on")
    _add_list(
        group,
        "--roi",
        "SPEC",
        "regions, each fitted on its own: brain (the default); motor, or parts of it as in motor:sensorimotor; "
        "NAME=mask.nii.gz; NAME=atlas.nii.gz:7,17; NAME=aparcaseg:1024,2024; or on a surface NAME=LEFT,RIGHT:LABEL "
        "(GIFTI or annot files) or NAME=atlas.dlabel.nii:LABEL. {participant} in a path stands for each one's label",
    )


def _add_factor(parser: arguments.Parser) -> None:
    group = parser.add_argument_group("conditions")
    _add_list(
        group,
        "--levels",
        "LEVEL",
        "the trial types to compare, in order; NAME=A,B renames or merges them, * and ? are wildcards, and the other "
        "types are controls (default: every trial type, sorted)",
    )
    group.add_argument(
        "--condition-column",
        default=Factor.condition_column,
        metavar="NAME",
        help="the events' column of trial types (default: %(default)s)",
    )
    _add_list(
        group,
        "--factors",
        "NAME",
        "the events' columns of a crossed design, whose combinations become the levels; or the names of groupings",
    )
    _add_list(
        group,
        "--trials",
        "COLUMN=A,B",
        "only rows that meet every one of these count toward a level, as with correct=1; the others are controls",
    )
    _add_list(group, "--modulators", "COLUMN", "numeric columns to allow for, such as response_time")
    group.add_argument(
        "--onset-shift",
        type=arguments.number,
        default=Factor.onset_shift,
        metavar="SECONDS",
        help="added to every onset (default: 0)",
    )
    arguments.add_grouping_option(group)


def _add_first_level(parser: arguments.Parser) -> None:
    add = parser.add_argument_group("first level").add_argument
    add(
        "--confounds",
        nargs="*",
        action="extend",
        metavar="PATTERN",
        help="columns of the confounds table, with * and ? as wildcards; the flag alone selects none "
        "(default: framewise displacement and six motion parameters)",
    )
    add("--hrf", default=FirstLevel.hrf, metavar="NAME", help="the response function (default: %(default)s)")
    add(
        "--high-pass",
        type=arguments.cut_off,
        default=FirstLevel.high_pass,
        metavar="HZ",
        help="the cut-off of the cosine drift terms; 0 for none (default: 1/128 Hz)",
    )
    add(
        "--dummy-scans",
        type=arguments.whole,
        metavar="N",
        help="volumes to leave out at the start of each run (default: those that fMRIPrep marked as not steady)",
    )
    add(
        "--fd-threshold",
        type=arguments.positive,
        metavar="MM",
        help="censor volumes whose framewise displacement is above this (default: none)",
    )
    add(
        "--no-noise-components",
        action="store_true",
        help="add no nuisance regressors drawn from the data (by default they are added if held-out runs gain by them)",
    )


def _add_running(parser: arguments.Parser) -> None:
    group = arguments.add_running_options(parser)
    add = group.add_argument
    arguments.add_min_cluster_option(group)
    arguments.add_label_atlas_option(group)
    add(
        "--dry-run",
        action="store_true",
        help="check and show the runs, events, design and regions, with advice and the likely cost; write nothing",
    )
    add(
        "--reports-only",
        action="store_true",
        help="rebuild the reports, and any maps that are lacking, from the stored fits; with --fdr, at that rate",
    )
    arguments.add_overwrite_option(group)
    add("--skip-bids-validation", action="store_true", help="accepted, and does nothing: the input is never validated")


def analysis_settings(options: argparse.Namespace) -> AnalysisSettings:
    """Raises ``UsageError`` for options that contradict each other."""
    comparison = arguments.named_comparisons(options)
    return AnalysisSettings(
        selection=_selection(options),
        factor=_factor(options),
        first_level=FirstLevel(
            confounds=FirstLevel.confounds if options.confounds is None else tuple(options.confounds),
            hrf=options.hrf,
            high_pass=options.high_pass,
            dummy_scans=options.dummy_scans,
            fd_threshold=options.fd_threshold,
            bias_correction=options.preset != "paper",
        ),
        noise_components=not options.no_noise_components,
        regions=tuple(options.roi or AnalysisSettings.regions),
        model=arguments.model_settings(options),
        comparison=comparison,
    )


def execution_settings(options: argparse.Namespace, command: Sequence[str] = ()) -> Execution:
    if options.reports_only and options.dry_run:
        raise UsageError("--dry-run writes nothing and --reports-only writes the reports. Give only one of them.")
    return Execution(
        output_dir=options.output_dir.absolute(),
        nprocs=arguments.nprocs(options),
        min_cluster=options.min_cluster,
        label_atlas=tuple(options.label_atlas or ()),
        dry_run=options.dry_run,
        reports_only=options.reports_only,
        overwrite=options.overwrite,
        progress=not options.quiet,
        command=tuple(command),
    )


def _selection(options: argparse.Namespace) -> Selection:
    return Selection(
        bids_dir=options.bids_dir,
        derivatives=options.derivatives,
        participants=_labels(options.participant_label, "sub"),
        sessions=_labels(options.session_label, "ses"),
        tasks=_labels(options.task_label, "task"),
        runs=_labels(options.run_label, "run"),
        filter_file=options.bids_filter_file,
        per_session=options.per_session,
        space=options.space and options.space.removeprefix("space-"),
        res=options.res and options.res.removeprefix("res-"),
        mesh=tuple(options.mesh) if options.mesh else None,
        pool_tasks=options.pool_tasks,
        exclude=tuple(dict.fromkeys(options.exclude or ())),
        events_dir=options.events_dir,
        confounds_dirs=tuple(options.confounds_dir or ()),
    )


def _factor(options: argparse.Namespace) -> Factor:
    factor = Factor(
        levels=tuple(map(arguments.parse_level, options.levels or ())),
        condition_column=options.condition_column,
        groupings=arguments.groupings(options),
        factors=tuple(dict.fromkeys(options.factors or ())),
        trials=tuple(map(_trial_condition, options.trials or ())),
        modulators=tuple(dict.fromkeys(options.modulators or ())),
        onset_shift=options.onset_shift,
    )
    if factor.has_cells and factor.condition_column not in (Factor.condition_column, *factor.factors):
        raise UsageError(
            "--factors and --condition-column both say where the conditions are. "
            f"To cross them, give --factors {factor.condition_column} {' '.join(factor.factors)}."
        )
    if factor.has_cells and (both := [one.name for one in factor.groupings if one.name in factor.factors]):
        raise UsageError(
            f"--factors takes either columns or groupings, and of these only {', '.join(both)} is a grouping."
        )
    columns = [condition.column.lower() for condition in factor.trials]
    if twice := next((column for column in columns if columns.count(column) > 1), None):
        raise UsageError(f"--trials names {twice} twice, and a row must meet both. For either, write {twice}=A,B.")
    return factor


def _trial_condition(text: str) -> TrialCondition:
    column, _, listed = (part.strip() for part in text.partition("="))
    values = tuple(dict.fromkeys(value.strip() for value in listed.split(",")))
    if not column or not all(values) or column[-1] in "!<>" or listed.startswith("="):
        raise UsageError(f"--trials {text!r} is not COLUMN=VALUE or COLUMN=VALUE,VALUE. List the values to keep.")
    return TrialCondition(column, values)


def _labels(words: list[str] | None, entity: str) -> tuple[str, ...]:
    labels = tuple(dict.fromkeys(word.strip().rstrip("/").removeprefix(f"{entity}-") for word in words or ()))
    for label in labels:
        if not (label.isascii() and label.replace("+", "").isalnum()):
            raise UsageError(
                f"{label!r} is not a label for {entity}-: BIDS labels hold only letters and digits. "
                "Separate several labels by spaces."
            )
    return labels
