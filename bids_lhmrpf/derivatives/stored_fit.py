"""One region's fit as an ``.npz`` file, with all that is needed to draw it without the inputs.

Every release must open every earlier format. To change what a member means, raise ``FORMAT_VERSION`` and keep
reading the old form; a new optional member needs no new version. docs/outputs.md lists the members.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import Background, RegionResult, Result, RunDesign
from bids_lhmrpf.baselines.methods import ComparisonResult
from bids_lhmrpf.derivatives.folder.atomic import open_for_writing
from bids_lhmrpf.errors import DataError, MissingInputError, UserError
from bids_lhmrpf.model.decision import decision_from_calls
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.spaces.opening import space_from_arrays

FORMAT_VERSION = 1
# Listed, rather than read from the classes, so that a change to a class cannot change the format unnoticed.
_SUMMARIES = (
    "separation", "cardinality", "effects", "effect_variance", "uniqueness", "dominance",
    "smoothness", "mean_cardinality", "last_labels", "last_effects",
)  # fmt: skip
_COMPARED = ("z", "p", "effects")

Arrays = Mapping[str, NDArray]


class DamagedFitError(DataError):
    """The file is not a stored fit, or no longer a whole one."""


def save_fit(path: Path, analysis: Result, effects: NDArray, covariances: NDArray) -> None:
    """Store an analysis of one region, with its runs' effects (runs, nodes, levels) and their covariances."""
    (region,) = analysis.regions
    metadata = json.dumps(_metadata(analysis, region), allow_nan=False)
    members = {
        "format_version": np.array(FORMAT_VERSION),
        "metadata": np.frombuffer(metadata.encode(), np.uint8),
        "effects": effects,
        "covariances": covariances,
        **_region_arrays(region),
        **_context_arrays(analysis),
    }
    with open_for_writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            _write_member(archive, name, np.asarray(array))


def load_fit(path: Path | str) -> Result:
    """The analysis, with this one region. The runs' estimates, which are large, are left to ``load_estimates``."""
    with _open(Path(path)) as arrays:
        metadata = json.loads(arrays["metadata"].tobytes())
        space = {name.removeprefix("space/"): arrays[name] for name in arrays if name.startswith("space/")}
        kind = metadata["background"]
        return Result(
            entities=metadata["entities"],
            levels=tuple(metadata["levels"]),
            level_labels=tuple(metadata["level_labels"]),
            groupings={
                name: {group: tuple(members) for group, members in groups.items()}
                for name, groups in metadata["groupings"].items()
            },
            grouping_labels=tuple(metadata["grouping_labels"]),
            settings=metadata["settings"],
            sources=tuple(metadata["sources"]),
            space=space_from_arrays(space),
            runs=tuple(_read_run(arrays, index, run) for index, run in enumerate(metadata["runs"])),
            regions=(_read_region(arrays, metadata["region"]),),
            background=Background(arrays["background/values"], arrays["background/affine"], kind) if kind else None,
            warnings=tuple(metadata["warnings"]),
            version=metadata["version"],
            fingerprint=metadata["fingerprint"],
        )


def load_estimates(path: Path | str) -> tuple[NDArray, NDArray]:
    """The first level's effects (runs, nodes, levels) and covariances, before any calibration."""
    with _open(Path(path)) as arrays:
        return arrays["effects"], arrays["covariances"]


def stored_fingerprint(path: Path) -> str | None:
    """That of the analysis that a fit belongs to, or None if the file is absent or damaged."""
    try:
        with _open(path) as arrays:
            if damaged := arrays.zip.testzip():
                raise ValueError(f"{damaged} fails its checksum")
            return json.loads(arrays["metadata"].tobytes())["fingerprint"]
    except (DamagedFitError, MissingInputError):
        return None


def _write_member(archive: zipfile.ZipFile, name: str, array: NDArray) -> None:
    """Noisy floats hardly shrink, and deflating them would take longer than fitting them."""
    entry = zipfile.ZipInfo(f"{name}.npy")  # dated 1980, so that equal fits are equal files
    entry.external_attr = 0o644 << 16
    if array.dtype.kind == "f":
        with archive.open(entry, "w", force_zip64=True) as member:
            np.lib.format.write_array(member, array, allow_pickle=False)
    else:
        buffer = io.BytesIO()
        np.lib.format.write_array(buffer, array, allow_pickle=False)
        archive.writestr(entry, buffer.getvalue(), zipfile.ZIP_DEFLATED, compresslevel=1)


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            if (version := int(arrays["format_version"])) > FORMAT_VERSION:
                raise DataError(
                    f"{path} has the format {version}, but this release reads formats up to {FORMAT_VERSION}. "
                    "Upgrade bids-lhmrpf."
                )
            yield arrays
    except UserError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise MissingInputError(
            f"Cannot read the stored fit {path}: {error.strerror}. The participant level writes it."
        ) from error
    except (OSError, EOFError, KeyError, TypeError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DamagedFitError(
            f"{path} is damaged, or is not a stored fit ({error}). Run the participant level again to remake it."
        ) from error


def _metadata(analysis: Result, region: RegionResult) -> dict[str, Any]:
    return {
        "version": analysis.version,
        "fingerprint": analysis.fingerprint,
        "entities": analysis.entities,
        "levels": analysis.levels,
        "level_labels": analysis.level_labels,
        "groupings": analysis.groupings,
        "grouping_labels": analysis.grouping_labels,
        "settings": analysis.settings,
        "sources": analysis.sources,
        "warnings": analysis.warnings,
        "background": analysis.background.kind if analysis.background else None,
        "runs": [
            {
                "name": run.name,
                "columns": run.columns,
                "kinds": run.kinds,
                "trial_counts": run.trial_counts,
                "collinearity": run.collinearity,
                "repetition_time": run.repetition_time,
                "warnings": run.warnings,
            }
            for run in analysis.runs
        ],
        "region": {
            "name": region.name,
            "coverage": region.coverage,
            "dropped": region.dropped,
            "splits": list(region.posterior.split),
            "comparisons": list(region.comparisons),
            "settings": region.posterior.settings,
            "diagnostics": region.posterior.diagnostics,
            "warnings": region.posterior.warnings,
        },
    }


def _region_arrays(region: RegionResult) -> dict[str, NDArray]:
    arrays = {"sites": region.sites, "separated": region.decision.separated}
    arrays |= {f"posterior/{name}": getattr(region.posterior, name) for name in _SUMMARIES}
    arrays |= {f"split/{index}": values for index, values in enumerate(region.posterior.split.values())}
    for method, result in region.comparisons.items():
        arrays |= {f"comparison/{method}/{name}": getattr(result, name) for name in _COMPARED}
        arrays[f"comparison/{method}/separated"] = result.decision.separated
    return arrays


def _context_arrays(analysis: Result) -> dict[str, NDArray]:
    arrays = {f"space/{name}": array for name, array in analysis.space.to_arrays().items()}
    for index, run in enumerate(analysis.runs):
        arrays |= {f"run/{index}/design": run.design, f"run/{index}/kept": run.kept}
    if analysis.background:
        arrays |= {"background/values": analysis.background.values, "background/affine": analysis.background.affine}
    return arrays


def _read_run(arrays: Arrays, index: int, run: dict[str, Any]) -> RunDesign:
    return RunDesign(
        name=run["name"],
        design=arrays[f"run/{index}/design"],
        kept=arrays[f"run/{index}/kept"],
        columns=tuple(run["columns"]),
        kinds=tuple(run["kinds"]),
        trial_counts=run["trial_counts"],
        collinearity=run["collinearity"],
        repetition_time=run["repetition_time"],
        warnings=tuple(run["warnings"]),
    )


def _read_region(arrays: Arrays, region: dict[str, Any]) -> RegionResult:
    posterior = Posterior(
        **{name: arrays[f"posterior/{name}"] for name in _SUMMARIES},
        split={name: arrays[f"split/{index}"] for index, name in enumerate(region["splits"])},
        settings=region["settings"],
        diagnostics=region["diagnostics"],
        warnings=tuple(region["warnings"]),
    )
    comparisons = {
        method: ComparisonResult(
            **{name: arrays[f"comparison/{method}/{name}"] for name in _COMPARED},
            decision=decision_from_calls(arrays[f"comparison/{method}/separated"]),
        )
        for method in region["comparisons"]
    }
    return RegionResult(
        name=region["name"],
        sites=arrays["sites"],
        coverage=region["coverage"],
        dropped=region["dropped"],
        posterior=posterior,
        decision=decision_from_calls(arrays["separated"]),
        comparisons=comparisons,
    )
