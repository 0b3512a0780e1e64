"""Writing an analysis' maps, label images and tables, each with its sidecar."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis import unique_volume as volumes
from bids_lhmrpf.analysis.maps import StatMap, method_entities, statistic_maps
from bids_lhmrpf.analysis.partition_labels import PALETTE, label_partitions
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.atomic import write_bytes, write_json
from bids_lhmrpf.derivatives.sidecars import analysis_metadata
from bids_lhmrpf.derivatives.tables import encode_table
from bids_lhmrpf.spaces.space import Encoded, Space


@dataclass(frozen=True, eq=False)
class Writer:
    """Writes files that share entities and metadata. Each method returns the paths that it wrote, within ``root``."""

    root: Path
    entities: Mapping[str, str]
    metadata: Mapping[str, Any]

    def maps(self, maps: Iterable[StatMap], space: Space, sites: NDArray, threads: int = 1) -> list[Path]:
        order = np.argsort(sites)

        def write(one: StatMap) -> list[Path]:
            files = space.encode_map(one.values[order], sites[order], names.stem(one.entities))
            return self._write(files, "statmap", one.entities, one.metadata)

        pool = ThreadPoolExecutor(threads)
        try:
            return [path for paths in pool.map(write, maps) for path in paths]
        finally:
            pool.shutdown(cancel_futures=True)

    def labels(
        self, ids: NDArray, legend: Sequence[dict[str, Any]], space: Space, sites: NDArray, text: str, **extra: str
    ) -> list[Path]:
        """A label image, and beside each of its files the table of the ``legend``: index, name, color and more."""
        order = np.argsort(sites)
        by_index = ({row["index"]: row[column] for row in legend} for column in ("name", "color"))
        images = space.encode_labels(ids[order], sites[order], *by_index)
        tables = [Encoded(image.entities, ".tsv", encode_table(legend)) for image in images]
        return self._write([*images, *tables], "dseg", extra, {"Description": text})

    def table(self, rows: Sequence[dict[str, Any]], columns: Mapping[str, str], text: str, desc: str) -> list[Path]:
        """``columns`` describes every column that may occur, in order."""
        used = [column for column in columns if any(column in row for row in rows)]
        table = encode_table([{column: row.get(column) for column in used} for row in rows])
        described = {"Description": text, "Columns": [{"Name": name, "Description": columns[name]} for name in used]}
        return self._write([Encoded({}, ".tsv", table)], "table", {"desc": desc}, described)

    def _write(self, files: list[Encoded], suffix: str, extra: Mapping[str, str], own: dict[str, Any]) -> list[Path]:
        def path(file: Encoded, extension: str) -> Path:
            return names.output_path(self.entities, suffix + extension, **extra, **file.entities)

        sidecars = list(dict.fromkeys(path(file, ".json") for file in files))
        for sidecar in sidecars:  # first, so that no map is ever without one
            write_json(self.root / sidecar, {**own, **self.metadata})
        for file in files:
            write_bytes(self.root / path(file, file.extension), file.data)
        return [*sidecars, *(path(file, file.extension) for file in files)]


def write_outputs(root: Path, analysis: Result, threads: int = 1) -> list[Path]:
    """Write everything but the stored fits and the report, and return the paths within ``root``."""
    written = []
    for method in analysis.methods:
        writer = Writer(root, analysis.entities, analysis_metadata(analysis, method))
        written += writer.maps(statistic_maps(analysis, method), analysis.space, analysis.sites, threads)
        written += _write_partition(writer, analysis, method)
    writer = Writer(root, analysis.entities, analysis_metadata(analysis))
    text = "Where levels are alone in their block of the merged partition."
    written += writer.table(volumes.volume_rows(analysis), volumes.COLUMNS, text, "volumes")
    return written + _write_regions(writer, analysis)


def _write_partition(writer: Writer, analysis: Result, method: str) -> list[Path]:
    labels = np.concatenate([region.decisions[method].labels for region in analysis.regions])
    ids, legend = label_partitions(labels, analysis.levels)
    rows = [{"index": one.index, "name": one.name, "color": one.colour, "blocks": one.blocks} for one in legend]
    text = "The partition of the levels, once those that are not told apart are merged transitively."
    return writer.labels(ids, rows, analysis.space, analysis.sites, text, seg="partition", **method_entities(method))


def _write_regions(writer: Writer, analysis: Result) -> list[Path]:
    regions = analysis.regions
    ids = np.repeat(np.arange(1, len(regions) + 1), [len(region.sites) for region in regions])
    rows = [
        {"index": index + 1, "name": region.name, "color": PALETTE[index % len(PALETTE)], "coverage": region.coverage}
        for index, region in enumerate(regions)
    ]
    text = "The regions, each fitted on its own, without the places that held no usable data."
    return writer.labels(ids, rows, analysis.space, analysis.sites, text, seg="roi")
