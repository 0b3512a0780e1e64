"""Opening a folder of ``lhmrpf fit`` or ``Result.save``, of any release."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from bids_lhmrpf.analysis.context import Origin
from bids_lhmrpf.analysis.group.result import GroupResult
from bids_lhmrpf.analysis.result import RegionResult, Result
from bids_lhmrpf.derivatives.folder.tool_folder import FORMAT_VERSION, RECORD, ToolFolder
from bids_lhmrpf.derivatives.saved import ARRAYS, OF_NODES, SURVEY, TOOL, TRACES, fit_name
from bids_lhmrpf.derivatives.stored_fit import load_fit, open_stored
from bids_lhmrpf.derivatives.stored_survey import load_survey
from bids_lhmrpf.derivatives.upgrades import with_rates
from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.labels import file_label
from bids_lhmrpf.model.decision import decision_from_calls
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.settings import Comparison, ModelSettings
from bids_lhmrpf.spaces.bare_graph import GraphSpace
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.nifti import open_nifti
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace


def load_saved(folder: Path, record: dict[str, Any]) -> tuple[Result, GroupResult | None]:
    """``record`` is the folder's own. The second value is there for a group that was saved with its participants'."""
    if record.get("format_version", 1) > FORMAT_VERSION:
        raise DataError(
            f"{folder / RECORD} was written by a later release, in a format that this one cannot read. Upgrade."
        )
    if not record["finished"] or not isinstance(record.get("results"), dict):
        raise MissingInputError(f"The results in {folder} were not finished. Run their command again.")
    if "regions" not in record["results"]:
        return _from_arrays(folder, record), None
    fingerprint = ToolFolder(folder, TOOL, record["settings"]).fingerprint
    parts = [load_fit(folder / fit_name(region), fingerprint) for region in record["results"]["regions"]]
    result = replace(parts[0], regions=tuple(part.regions[0] for part in parts))
    return result, load_survey(folder / SURVEY, result) if SURVEY in record["files"] else None


def _from_arrays(folder: Path, record: dict[str, Any]) -> Result:
    """Release 0.1 kept the posterior and the maps, but neither the estimates nor a bare graph's edges."""
    asked, found = record["settings"], record["results"]
    with open_stored(folder / ARRAYS) as arrays:
        levels, nodes = tuple(arrays["levels"].tolist()), len(arrays["separated"])
        space: Space = GraphSpace(Graph(nodes, []))
        if "sites" in arrays:
            space = VolumeSpace(Grid.of(open_nifti(folder / "seg-partition_dseg.nii.gz")))
        posterior = Posterior(
            **{name: arrays[name] for name in (*OF_NODES, *TRACES)},
            split=dict(zip(arrays["groupings"].tolist(), arrays["split"].T, strict=True)),
            settings=found["settings"],
            diagnostics=found["diagnostics"],
            warnings=tuple(found["warnings"]),
        )
        region = RegionResult(
            name="mask",
            sites=arrays["sites"] if "sites" in arrays else np.arange(nodes),
            coverage=1.0,
            dropped=0,
            posterior=with_rates(posterior, asked["model"]["fdr"]),
            decision=decision_from_calls(arrays["separated"]),
            estimates=partial(_not_kept, folder),
        )
        runs = len(found["diagnostics"].get("dispersion", {}).get("runs", ()))
        return Result(
            levels=levels,
            level_labels=tuple(map(file_label, levels)),
            space=space,
            groupings={
                name: {group: tuple(members) for group, members in groups.items()}
                for name, groups in asked["groupings"].items()
            },
            grouping_labels=tuple(map(file_label, asked["groupings"])),
            origin=Origin(methods=(f"They were given in {found['source']}.",), units=None, baseline=False),
            sources=(found["source"],),
            model=ModelSettings(**asked["model"]),
            comparison=Comparison(),
            replicates=Replicates("run", tuple(f"run-{number}" for number in range(1, runs + 1))),
            regions=(region,),
            version=record["version"],
        )


def _not_kept(folder: Path) -> NoReturn:
    raise MissingInputError(
        f"Release 0.1 did not keep the estimates in {folder}. Run lhmrpf fit again, into a new folder."
    )
