"""One region's fit as an ``.npz`` file, with all that is needed to draw it without the inputs.

Every release must open every earlier format. To change what a member means, raise ``FORMAT_VERSION`` and keep
reading the old form; a new optional member needs no new version. docs/formats.md lists the members.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.anatomy import Anatomy
from bids_lhmrpf.analysis.context import Background, Origin, RunDesign
from bids_lhmrpf.analysis.result import RegionResult, Result
from bids_lhmrpf.baselines.methods import ComparisonResult
from bids_lhmrpf.derivatives.folder.atomic import open_for_writing
from bids_lhmrpf.derivatives.upgrades import with_rates
from bids_lhmrpf.errors import DataError, MissingInputError, UserError
from bids_lhmrpf.inputs.npz import checked_members
from bids_lhmrpf.model.decision import decision_from_calls
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.settings import read_settings
from bids_lhmrpf.spaces.opening import space_from_arrays
from bids_lhmrpf.spaces.space import Space

FORMAT_VERSION = 1
# Any other field of Posterior is stored by its name: an array as a member, a plain value in the metadata, None not at
# all. A new field needs a default, which is what earlier files then give.
_SPECIAL = ("split", "dependence", "settings", "diagnostics", "warnings")
_COMPARED = ("z", "p", "effects")

Arrays = Mapping[str, NDArray]


class DamagedFitError(DataError):
    """The file is not a stored fit, or no longer a whole one."""


def save_fit(path: Path, result: Result, fingerprint: str) -> None:
    """Store a result of one region with its estimates. The ``fingerprint`` ties it to its analysis' provenance."""
    (region,) = result.regions
    metadata = json.dumps(_metadata(result, region, fingerprint), allow_nan=False)
    effects, covariances = region.estimates()
    members = {
        "format_version": np.array(FORMAT_VERSION),
        "metadata": np.frombuffer(metadata.encode(), np.uint8),
        "effects": effects,
        "covariances": covariances,
        **_region_arrays(region),
        **_context_arrays(result),
    }
    with open_for_writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            _write_member(archive, name, np.asarray(array))


def load_fit(path: Path | str, fingerprint: str | None = None) -> Result:
    """The result, with this one region. Given a ``fingerprint``, a fit of any other analysis is refused."""
    path = Path(path).absolute()
    with open_stored(path) as arrays:
        metadata = _read_metadata(path, arrays, fingerprint)
        design, model, comparison = read_settings(metadata["settings"])
        kind, origin = metadata["background"], metadata.get("origin")
        estimates = partial(load_estimates, path, metadata["fingerprint"])
        return Result(
            entities=metadata["entities"],
            levels=tuple(metadata["levels"]),
            level_labels=tuple(metadata["level_labels"]),
            groupings={
                name: {group: tuple(members) for group, members in groups.items()}
                for name, groups in metadata["groupings"].items()
            },
            grouping_labels=tuple(metadata["grouping_labels"]),
            origin=Origin(**origin | {"methods": tuple(origin["methods"])}) if origin else Origin(),
            design=design,
            model=model,
            comparison=comparison,
            sources=tuple(metadata["sources"]),
            space=space_from_arrays(_members(arrays, "space/")),
            runs=tuple(_read_run(arrays, index, run) for index, run in enumerate(metadata["runs"])),
            replicates=_read_replicates(metadata),
            regions=(_read_region(arrays, metadata["region"], model.fdr, estimates),),
            background=Background(arrays["background/values"], arrays["background/affine"], kind) if kind else None,
            warnings=tuple(metadata["warnings"]),
            version=metadata["version"],
        )


def load_estimates(path: Path | str, fingerprint: str | None = None) -> tuple[NDArray, NDArray]:
    """The first level's effects (runs, nodes, levels) and covariances, before any calibration."""
    with open_stored(Path(path)) as arrays:
        _read_metadata(Path(path), arrays, fingerprint)
        return arrays["effects"], arrays["covariances"]


def load_space(path: Path) -> Space:
    with open_stored(path) as arrays:
        _read_metadata(path, arrays, None)
        return space_from_arrays(_members(arrays, "space/"))


def stored_fingerprint(path: Path) -> str | None:
    """That of the analysis that a fit belongs to, or None if the file is absent or damaged."""
    try:
        with open_stored(path) as arrays:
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
def open_stored(path: Path) -> Iterator[Any]:
    """The members of any archive that this program wrote. Whatever goes wrong in the block is put down to the file."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            checked_members(path, arrays)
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
            f"Cannot read the stored fit {path}: {error.strerror}. Restore it, or run its analysis again."
        ) from error
    except (OSError, EOFError, KeyError, TypeError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DamagedFitError(
            f"{path} is damaged, or is not a stored fit ({error}). Run its analysis again to remake it."
        ) from error


def _metadata(analysis: Result, region: RegionResult, fingerprint: str) -> dict[str, Any]:
    return {
        "version": analysis.version,
        "fingerprint": fingerprint,
        "entities": analysis.entities,
        "levels": analysis.levels,
        "level_labels": analysis.level_labels,
        "groupings": analysis.groupings,
        "grouping_labels": analysis.grouping_labels,
        "settings": analysis.settings,
        "sources": analysis.sources,
        "warnings": analysis.warnings,
        "origin": asdict(analysis.origin),
        "replicates": asdict(analysis.replicates),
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
            "factors": list(region.posterior.dependence),
            "comparisons": list(region.comparisons),
            "settings": region.posterior.settings,
            "diagnostics": region.posterior.diagnostics,
            "warnings": region.posterior.warnings,
            "values": {name: one for name, one in _fields(region.posterior) if not isinstance(one, np.ndarray)},
            "notes": region.notes,
            "anatomy": region.anatomy and {key: one for key, one in vars(region.anatomy).items() if key != "places"},
        },
    }


def _fields(posterior: Posterior) -> list[tuple[str, Any]]:
    named = ((one.name, getattr(posterior, one.name)) for one in fields(posterior) if one.name not in _SPECIAL)
    return [(name, value) for name, value in named if value is not None]


def _region_arrays(region: RegionResult) -> dict[str, NDArray]:
    arrays = {"sites": region.sites, "separated": region.decision.separated}
    arrays |= {f"posterior/{name}": one for name, one in _fields(region.posterior) if isinstance(one, np.ndarray)}
    arrays |= {f"split/{index}": values for index, values in enumerate(region.posterior.split.values())}
    arrays |= {f"dependence/{index}": values for index, values in enumerate(region.posterior.dependence.values())}
    if region.anatomy:
        arrays["anatomy"] = region.anatomy.places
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


def _members(arrays: Arrays, prefix: str) -> dict[str, NDArray]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def _read_metadata(path: Path, arrays: Arrays, fingerprint: str | None) -> dict[str, Any]:
    metadata = json.loads(arrays["metadata"].tobytes())
    if fingerprint not in (None, metadata["fingerprint"]):
        raise DataError(
            f"{path} comes from another analysis than the results beside it. Run that analysis again with --overwrite."
        )
    return metadata


def _read_replicates(metadata: dict[str, Any]) -> Replicates:
    if stored := metadata.get("replicates"):
        return Replicates(stored["noun"], tuple(stored["names"]))
    if metadata["runs"]:  # release 0.1 fitted either its runs or, in a group, the participants that its sources name
        return Replicates("run", tuple(run["name"] for run in metadata["runs"]))
    owners = (source.removeprefix("bids::").partition("/")[0] for source in metadata["sources"])
    return Replicates("participant", tuple(owners))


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


def _read_region(
    arrays: Arrays, region: dict[str, Any], fdr: float, estimates: Callable[[], tuple[NDArray, NDArray]]
) -> RegionResult:
    known = {one.name for one in fields(Posterior)}  # a later release may have added others
    stored = _members(arrays, "posterior/") | region.get("values", {})
    posterior = Posterior(
        **{name: value for name, value in stored.items() if name in known},
        split={name: arrays[f"split/{index}"] for index, name in enumerate(region["splits"])},
        dependence={name: arrays[f"dependence/{index}"] for index, name in enumerate(region.get("factors", ()))},
        settings=region["settings"],
        diagnostics=region["diagnostics"],
        warnings=tuple(region["warnings"]),
    )
    if "fdr" not in stored:
        posterior = with_rates(posterior, fdr)
    comparisons = {
        method: ComparisonResult(
            **{name: arrays[f"comparison/{method}/{name}"] for name in _COMPARED},
            decision=decision_from_calls(arrays[f"comparison/{method}/separated"]),
        )
        for method in region["comparisons"]
    }
    named = region.get("anatomy")
    return RegionResult(
        name=region["name"],
        sites=arrays["sites"],
        coverage=region["coverage"],
        dropped=region["dropped"],
        posterior=posterior,
        decision=decision_from_calls(arrays["separated"]),
        comparisons=comparisons,
        notes=region.get("notes", {}),
        anatomy=Anatomy(arrays["anatomy"], **named | {"names": tuple(named["names"])}) if named else None,
        estimates=estimates,
    )
