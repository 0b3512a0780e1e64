"""The methods text's sentences about the levels, the GLM and the comparison methods."""

from collections.abc import Iterator, Mapping
from typing import Any

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.analysis.unique_volume import SIZE_COLUMNS
from bids_lhmrpf.glm.regressors import hrf_terms
from bids_lhmrpf.report.wording import counted, number, series
from bids_lhmrpf.settings import FirstLevel

_SHAPES = {"glover": "Glover's haemodynamic response (Glover, 1999)", "spm": "SPM's haemodynamic response"}
_DERIVATIVES = ("", " and its time derivative", " and its time and dispersion derivatives")


def introduction(analysis: Result, own_values: bool) -> Iterator[str]:
    settings, entities = analysis.settings, analysis.entities
    levels = [
        level if types == [level] else f"{level} ({' and '.join(types)})"
        for level, types in settings["trial_types"].items()
    ]
    tasks = (
        f"tasks {series(settings['tasks'])}, pooled,"
        if "tasks" in settings
        else f"task {entities.get('task', '')}".strip()
    )
    single = own_values and len(analysis.runs) == 1
    runs = "preprocessed run" if single else f"{len(analysis.runs)} " * own_values + "preprocessed runs"
    space = f" in the space {entities['space']}" if "space" in entities else ""
    yield (
        f"The {runs} of the {tasks}{space} {'was' if single else 'were'} analysed with bids-lhmrpf "
        f"{analysis.version}, to find where the conditions {series(levels)} are told apart. The method follows a paper "
        "by Moya et al., except where stated."
    )
    for name, groups in settings["groupings"].items():
        members = (f"{group} ({', '.join(levels)})" for group, levels in groups.items())
        kind = "factor" if name in settings.get("factors", ()) else "grouping"
        yield f"The {kind} {name} divided the conditions into {series(members)}."
    if own_values and "excluded" in settings:
        yield f"The {'runs' if settings['excluded'][1:] else 'run'} {series(settings['excluded'])} had been excluded."
    yield from _events(settings)


def _events(settings: Mapping[str, Any]) -> Iterator[str]:
    if settings.get("events_dir"):
        yield "Events were read from a separate set of files, which took the place of the dataset's own."
    if shift := settings.get("onset_shift"):
        yield f"Every onset was moved {abs(shift):g} s {'later' if shift > 0 else 'earlier'}."
    if trials := settings.get("trials"):
        rules = (f"{column} was {' or '.join(values)}" for column, values in trials.items())
        yield (
            f"Only trials in which {series(rules)} counted toward a condition. "
            "The others were modelled apart, with a regressor for each type and value."
        )
    if modulators := settings.get("modulators"):
        yield (
            f"The conditions' trials shared a parametric modulator for {'each of ' * (len(modulators) > 1)}"
            f"{series(modulators)}, centred on its mean over those trials in all runs."
        )


def first_level(analysis: Result, own_values: bool) -> Iterator[str]:
    settings = analysis.settings["first_level"]
    shape, *derivatives = hrf_terms(settings["hrf"])
    yield (
        "Each run was fitted with a general linear model, with no spatial smoothing and in percent of the local mean. "
        f"The conditions and any other trial types were convolved with {_SHAPES[shape]}"
        f"{_DERIVATIVES[len(derivatives)]}."
    )
    yield f"The model also held {series(_nuisance(analysis))}."
    if any("noise_components" in region.notes for region in analysis.regions):
        counts = series(dict.fromkeys(str(region.notes.get("noise_components", 0)) for region in analysis.regions))
        yield (
            "Principal components of each region's less responsive locations were added as further regressors, as many "
            f"as best predicted held-out data{f' ({counts})' if own_values else ', which could be none'}."
        )
    yield from _left_out(settings["dummy_scans"], settings["fd_threshold"])
    correction = ", after the bias of the residuals' autocorrelation was removed, which goes beyond the paper"
    yield (
        "Errors were modelled as AR(1), by one Cochrane-Orcutt step at each location (Cochrane and Orcutt, 1949)"
        f"{correction if settings['bias_correction'] else ''}."
    )


def comparisons(analysis: Result, own_values: bool) -> Iterator[str]:
    settings = analysis.settings
    if not (methods := settings["comparison"]["methods"]):
        return
    known = own_values or settings["comparison"]["fwhm"]
    width = f"{number(analysis.compare_fwhm)} mm" if known else f"twice the spacing of the {node_noun(analysis)}"
    variants = {
        "independent": "without smoothing",
        "smoothed": f"after Gaussian smoothing within the region (FWHM {width})",
        "ptfce": "after probabilistic threshold-free cluster enhancement (Spisák et al., 2019)",
    }
    yield (
        "For comparison, each pair was also tested with z values combined over runs by Stouffer's method, "
        f"{series(variants[method] for method in methods)}, at a false discovery rate of {settings['model']['fdr']:g} "
        "over each region (Benjamini and Hochberg, 1995)."
    )


def node_noun(analysis: Result) -> str:
    units = dict.fromkeys(analysis.space.unit_of(region.sites) for region in analysis.regions)
    return " and ".join(SIZE_COLUMNS[unit][0] for unit in units) or "locations"


def _nuisance(analysis: Result) -> Iterator[str]:
    settings = analysis.settings["first_level"]
    further, usual = analysis.settings.get("confounds_dir"), tuple(settings["confounds"]) == FirstLevel.confounds
    if settings["confounds"]:
        source = " from the preprocessing and from further tables" if further and not usual else ""
        yield f"confounds ({', '.join(settings['confounds'])}){source}"
    if further and usual:
        yield "every column of further confound tables"
    columns = [column for run in analysis.runs for column in zip(run.kinds, run.columns, strict=True)]
    if any(kind == "drift" and name.lower().startswith("cosine") for kind, name in columns):
        yield "fMRIPrep's cosine drift terms"
    elif settings["high_pass"]:
        yield f"cosines for drifts slower than {number(1 / settings['high_pass'])} s"
    yield "a constant"


def _left_out(dummy_scans: int | None, fd_threshold: float | None) -> Iterator[str]:
    kinds = ["any volumes marked as not in a steady state"] if dummy_scans is None else []
    kinds += [f"the first {counted(dummy_scans, 'volume')}"] if dummy_scans else []
    kinds += [] if fd_threshold is None else [f"volumes with a framewise displacement over {fd_threshold:g} mm"]
    if kinds:
        yield f"The fit left out {series(kinds)}."
