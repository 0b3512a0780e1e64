"""The files of ``lhmrpf fit``: arrays for any graph, and the app's maps where the nodes are voxels."""

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.analysis.maps import statistic_maps
from bids_lhmrpf.analysis.partition_labels import label_partitions
from bids_lhmrpf.analysis.result import MODEL, RegionResult, Result
from bids_lhmrpf.analysis.unique_volume import volume_rows
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.tables import encode_table
from bids_lhmrpf.inputs.bids.factor import ResolvedFactor
from bids_lhmrpf.model.decision import Decision
from bids_lhmrpf.model.partitions import pair_indices
from bids_lhmrpf.model.posterior import Posterior

FORMAT_VERSION = 1  # of posterior.npz
_SUMMARIES = (
    "separation", "cardinality", "effects", "effect_variance", "uniqueness", "dominance",
    "smoothness", "mean_cardinality", "last_labels", "last_effects",
)  # fmt: skip


def encode_outputs(
    estimates: Estimates, factor: ResolvedFactor, posterior: Posterior, decision: Decision
) -> dict[str, bytes]:
    levels = tuple(level.name for level in factor.levels)
    ids, legend = label_partitions(decision.labels, levels)
    rows = [
        {"index": one.index, "name": one.name, "color": one.colour, "blocks": one.blocks, "nodes": int(count)}
        for one, count in zip(legend, np.unique(ids, return_counts=True)[1], strict=True)
    ]
    arrays = _arrays(levels, posterior, decision)
    arrays["partition"] = ids
    files = {"seg-partition_dseg.tsv": encode_table(rows)}
    if estimates.space is not None and estimates.sites is not None:
        arrays["sites"] = estimates.sites
        region = RegionResult(
            name="mask",
            sites=estimates.sites,
            coverage=1,
            dropped=0,
            posterior=posterior,
            decision=decision,
        )
        analysis = Result(
            entities={},
            levels=levels,
            level_labels=factor.level_labels,
            groupings=factor.groupings,
            grouping_labels=tuple(factor.grouping_labels.values()),
            settings={"groupings": _group_names(factor)},
            sources=(),
            space=estimates.space,
            runs=(),
            regions=(region,),
            warnings=(*estimates.warnings, *posterior.warnings),
            version="",
            fingerprint="",
        )
        files |= dict(_maps(analysis))
        files["desc-volumes_table.tsv"] = encode_table(volume_rows(analysis))
        (image,) = estimates.space.encode_labels(ids, estimates.sites, {}, {})
        files[f"seg-partition_dseg{image.extension}"] = image.data
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return files | {"posterior.npz": buffer.getvalue()}


def _arrays(levels: tuple[str, ...], posterior: Posterior, decision: Decision) -> dict[str, Any]:
    splits: NDArray = np.reshape(list(posterior.split.values()), (len(posterior.split), len(decision.labels))).T
    return {
        "format_version": np.array(FORMAT_VERSION),
        "levels": np.array(levels),
        "pairs": np.column_stack(pair_indices(len(levels))),
        **{name: getattr(posterior, name) for name in _SUMMARIES},
        "groupings": np.array(list(posterior.split), str),
        "split": splits,
        "separated": decision.separated,
        "labels": decision.labels,
    }


def _group_names(factor: ResolvedFactor) -> dict[str, dict[str, list[str]]]:
    return {
        name: {group: [factor.levels[index].name for index in members] for group, members in groups.items()}
        for name, groups in factor.groupings.items()
    }


def _maps(analysis: Result) -> Iterator[tuple[str, bytes]]:
    for one in statistic_maps(analysis, MODEL):
        stem = names.stem(one.entities)
        (image,) = analysis.space.encode_map(one.values, analysis.sites, stem)
        metadata = {key: value for key, value in one.metadata.items() if key != "Units"}  # they are the input's
        yield f"{stem}_statmap{image.extension}", image.data
        yield f"{stem}_statmap.json", json.dumps(metadata | {"Warnings": analysis.warnings}, indent=2).encode()
