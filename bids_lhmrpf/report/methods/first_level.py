"""The methods text's sentences about the levels, the GLM and the comparison methods."""

from collections.abc import Iterator

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.analysis.unique_volume import SIZE_COLUMNS
from bids_lhmrpf.glm.regressors import hrf_terms
from bids_lhmrpf.report.wording import counted, number, series

_SHAPES = {"glover": "Glover's haemodynamic response (Glover, 1999)", "spm": "SPM's haemodynamic response"}
_DERIVATIVES = ("", " and its time derivative", " and its time and dispersion derivatives")


def introduction(analysis: Result, own_values: bool) -> Iterator[str]:
    settings, entities = analysis.settings, analysis.entities
    levels = [
        level if types == [level] else f"{level} ({' and '.join(types)})"
        for level, types in settings["trial_types"].items()
    ]
    single = own_values and len(analysis.runs) == 1
    runs = "preprocessed run" if single else f"{len(analysis.runs)} " * own_values + "preprocessed runs"
    space = f" in the space {entities['space']}" if "space" in entities else ""
    yield (
        f"The {runs} of the task {entities['task']}{space} {'was' if single else 'were'} analysed with bids-lhmrpf "
        f"{analysis.version}, to find where the conditions {series(levels)} are told apart. The method follows a paper "
        "by Moya et al., except where stated."
    )
    for name, groups in settings["groupings"].items():
        members = (f"{group} ({', '.join(levels)})" for group, levels in groups.items())
        yield f"The grouping {name} divided the conditions into {series(members)}."


def first_level(analysis: Result) -> Iterator[str]:
    settings = analysis.settings["first_level"]
    shape, *derivatives = hrf_terms(settings["hrf"])
    yield (
        "Each run was fitted with a general linear model, with no spatial smoothing and in percent of the local mean. "
        f"The conditions and any other trial types were convolved with {_SHAPES[shape]}"
        f"{_DERIVATIVES[len(derivatives)]}."
    )
    yield f"The model also held {series(_nuisance(analysis))}."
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
    if settings["confounds"]:
        yield f"confounds ({', '.join(settings['confounds'])})"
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
