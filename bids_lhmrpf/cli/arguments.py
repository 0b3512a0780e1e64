"""What both commands' parsers are made of: the parser class, value types, and the options that they share."""

import argparse
import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

import bids_lhmrpf
from bids_lhmrpf.cpus import available_cpus
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.settings import COMPARISONS, PRESETS, SAMPLERS, Comparison, Execution, Grouping, Level, ModelSettings


class Parser(argparse.ArgumentParser):
    """Takes underscores for hyphens in long flags. Takes no abbreviations, which a later flag could make ambiguous."""

    def __init__(self, **options: Any) -> None:
        options["allow_abbrev"] = False
        super().__init__(**options)

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        words = [str(word) for word in (sys.argv[1:] if args is None else args)]
        end = words.index("--") if "--" in words else len(words)
        return super().parse_known_args([*map(_with_hyphens, words[:end]), *words[end:]], namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(UsageError.exit_code, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")

    def add_version(self) -> None:
        self.add_argument("--version", action="version", version=f"%(prog)s {bids_lhmrpf.__version__}")


def _with_hyphens(word: str) -> str:
    flag, equals, value = word.partition("=")
    return flag.replace("_", "-") + equals + value if word.startswith("--") else word


def _bounded(kind: type, accept: Callable[[float], bool], wanted: str) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if math.isfinite(value := kind(text)) and accept(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")

    convert.__name__ = kind.__name__  # as for a plain int or float, so that a reader of the parser can tell the type
    return convert


def between(kind: type, low: float, high: float) -> Callable[[str], Any]:
    wanted = f"a {'whole ' * (kind is int)}number from {low:,} to {high:,}"
    return _bounded(kind, lambda value: low <= value <= high, wanted)


count = _bounded(int, lambda value: value >= 1, "a whole number of 1 or more")
whole = _bounded(int, lambda value: value >= 0, "a whole number of 0 or more")
number = _bounded(float, lambda value: True, "a number")
positive = _bounded(float, lambda value: value > 0, "a number above 0")
non_negative = _bounded(float, lambda value: value >= 0, "a number of 0 or more")
rate = _bounded(float, lambda value: 0 < value < 1, "a number between 0 and 1")
cut_off = _bounded(float, lambda value: 0 <= value < 1, "a frequency in Hz below 1 (a period of 128 s is 0.0078)")


def parse_level(text: str) -> Level:
    """``TYPE``, or ``NAME=TYPE,TYPE``. A word that starts with "=" has no name, so it is a trial type."""
    name, equals, members = (part.strip() for part in text.partition("="))
    level = Level(name, _members(members)) if name and equals else Level(text.strip(), (text.strip(),))
    if not all(level.trial_types):
        raise UsageError(f"--levels {text!r} has an empty trial type. Write TYPE or NAME=TYPE,TYPE with no spaces.")
    return level


def add_grouping_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--grouping",
        nargs="+",
        action="append",
        metavar=("NAME", "GROUP=A,B"),
        help="a grouping of the levels to map, such as: hand left=A,B right=C,D; may be repeated",
    )


def groupings(options: argparse.Namespace) -> tuple[Grouping, ...]:
    return tuple(map(_parse_grouping, options.grouping or ()))


def _parse_grouping(words: list[str]) -> Grouping:
    """``NAME GROUP=LEVEL,LEVEL GROUP=LEVEL...``."""
    groups = [(name.strip(), _members(members)) for name, _, members in (word.partition("=") for word in words[1:])]
    if "=" in words[0] or len(groups) < 2 or not all(name and all(members) for name, members in groups):
        raise UsageError(
            f"--grouping {' '.join(words)} needs a name and then two groups or more, "
            "as in --grouping hand left=A,B right=C,D."
        )
    if len(dict(groups)) < len(groups):
        raise UsageError(f"--grouping {words[0]} names a group twice. Give each group a name of its own.")
    return Grouping(words[0].strip(), tuple(groups))


def _members(text: str) -> tuple[str, ...]:
    return tuple(member.strip() for member in text.split(","))


def add_label_atlas_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--label-atlas",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="name the clusters from this atlas in the data's space: NIfTI with a .tsv of index and name beside it, "
        "CIFTI, or a GIFTI or annot file for each hemisphere (default: the participant's aparcaseg, else the "
        "template's atlas)",
    )


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """The flags that ``model_settings`` reads. None has a default here, so that ``given_model_options`` can tell."""
    add = parser.add_argument_group("model", "The other options override the preset.").add_argument
    add(
        "--preset",
        choices=PRESETS,
        help="calibrated (the default) fits the noise and the prior to the data and runs to convergence; "
        "paper is the published first level, prior and schedule, with one chain",
    )
    add("--phi", type=number, metavar="X", help="the prior's reward for each pair of levels that is joined")
    add("--tau", type=non_negative, metavar="X", help="its penalty for each pair on which neighbours disagree")
    add("--sampler", choices=SAMPLERS, help="both have the same posterior (default: gibbs)")
    add(
        "--hamming-radius",
        type=count,
        metavar="N",
        help=f"how many labels a hamming-ball step may change (default: {ModelSettings.hamming_radius})",
    )
    add("--chains", type=count, metavar="N", help="the number of chains")
    add("--iterations", type=count, metavar="N", help="sweeps in each chain, with the burn-in")
    add("--burn-in", type=whole, metavar="N", help="sweeps to discard")
    add("--thin", type=count, metavar="N", help="keep every Nth sweep")
    add("--fdr", type=rate, metavar="RATE", help=f"the false discovery rate (default: {ModelSettings.fdr})")
    add(
        "--random-seed",
        dest="seed",
        type=whole,
        metavar="N",
        help=f"the same seed gives the same result (default: {ModelSettings.seed})",
    )


def given_model_options(options: argparse.Namespace) -> dict[str, Any]:
    return {field.name: value for field in fields(ModelSettings) if (value := getattr(options, field.name)) is not None}


def model_settings(options: argparse.Namespace) -> ModelSettings:
    return ModelSettings(**given_model_options(options))


def add_comparison_options(parser: argparse.ArgumentParser, default: str) -> None:
    add = parser.add_argument_group("comparison methods").add_argument
    add(
        "--compare",
        nargs="+",
        action="extend",
        choices=COMPARISONS,
        metavar="METHOD",
        help=f"also run any of: {', '.join(COMPARISONS)} (default: {default})",
    )
    add(
        "--compare-fwhm",
        type=positive,
        metavar="MM",
        help="the width of the smoothed tests' kernel (default: twice the spacing of the voxels or vertices)",
    )


def comparison_settings(options: argparse.Namespace) -> Comparison:
    return Comparison(tuple(name for name in COMPARISONS if name in (options.compare or ())), options.compare_fwhm)


def named_comparisons(options: argparse.Namespace) -> Comparison:
    """For the commands that run no comparison method unless it is named."""
    comparison = comparison_settings(options)
    if comparison.fwhm is not None and "smoothed" not in comparison.methods:
        raise UsageError("--compare-fwhm is the width for the smoothed tests. Add --compare smoothed, or leave it out.")
    return comparison


def add_min_cluster_option(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--min-cluster",
        type=non_negative,
        default=Execution.min_cluster,
        metavar="MM3",
        help="hide smaller clusters in the figures, never in the maps (default: %(default)g)",
    )


def add_running_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """``--nprocs``, ``-v`` and ``-q``, in a group that the caller may add to."""
    group = parser.add_argument_group("running")
    group.add_argument(
        "--nprocs", "--n-cpus", type=count, metavar="N", help="threads (default: the CPUs that this process may use)"
    )
    group.add_argument("-v", "--verbose", action="count", default=0, help="log more")
    group.add_argument("-q", "--quiet", action="store_true", help="show only warnings and errors")
    return group


def add_overwrite_option(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--overwrite", action="store_true", help="replace results that have other settings or inputs")


def nprocs(options: argparse.Namespace) -> int:
    return options.nprocs or available_cpus()


def verbosity(options: argparse.Namespace) -> int:
    return -1 if options.quiet else options.verbose
