"""Writing an analysis' maps, label images and tables, each with its sidecar."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis import clusters
from bids_lhmrpf.analysis import unique_volume as volumes
from bids_lhmrpf.analysis.maps import SEGMENTATIONS, StatMap, method_entities, statistic_maps
from bids_lhmrpf.analysis.result import MODEL, Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.atomic import encode_json, write_bytes
from bids_lhmrpf.derivatives.sidecars import analysis_metadata
from bids_lhmrpf.derivatives.tables import columns_of, encode_columns, encode_table
from bids_lhmrpf.spaces.space import Encoded, Space

Put = Callable[[Path, bytes], None]  # takes a file's path within the output folder, and its content; in any thread


def put_in(root: Path) -> Put:
    return lambda path, data: write_bytes(root / path, data)


@dataclass(frozen=True, eq=False)
class Writer:
    """Writes files that share entities and metadata. Each method returns the paths that it gave to ``put``."""

    put: Put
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

    def table(
        self, values: Mapping[str, Sequence[Any]], columns: Mapping[str, str], text: str, desc: str
    ) -> list[Path]:
        """``values`` are by column. ``columns`` describes every column that may occur, in order."""
        used = [column for column in columns if column in values]
        table = encode_columns({column: values[column] for column in used})
        described = {"Description": text, "Columns": [{"Name": name, "Description": columns[name]} for name in used]}
        return self._write([Encoded({}, ".tsv", table)], "table", {"desc": desc}, described)

    def _write(self, files: list[Encoded], suffix: str, extra: Mapping[str, str], own: dict[str, Any]) -> list[Path]:
        def path(file: Encoded, extension: str) -> Path:
            return names.output_path(self.entities, suffix + extension, **extra, **file.entities)

        sidecars = list(dict.fromkeys(path(file, ".json") for file in files))
        for sidecar in sidecars:  # first, so that no map is ever without one
            self.put(sidecar, encode_json({**own, **self.metadata}))
        for file in files:
            self.put(path(file, file.extension), file.data)
        return [*sidecars, *(path(file, file.extension) for file in files)]


def write_outputs(put: Put, result: Result, threads: int = 1) -> list[Path]:
    """Write everything but the stored fits and the report, and return the paths."""
    written = []
    for method in result.methods:
        writer = Writer(put, result.entities, analysis_metadata(result, method))
        written += writer.maps(statistic_maps(result, method), result.space, result.sites, threads)
        for kind in SEGMENTATIONS.values():
            if (method == MODEL or kind.compared) and (labelled := kind.labels(result, method)):
                (ids, legend), extra = labelled, {"seg": kind.name, **method_entities(method)}
                written += writer.labels(ids, legend, result.space, result.sites, kind.description, **extra)
    writer = Writer(put, result.entities, analysis_metadata(result))
    text = "Where levels are alone in their block of the merged partition."
    written += writer.table(columns_of(volumes.volume_rows(result)), volumes.COLUMNS, text, "volumes")
    named = [f"The anatomical names are from {source}." for source in result.atlases]
    for by, (desc, text) in clusters.TABLES.items():
        table = clusters.cluster_table(result, by)
        written += writer.table(table, clusters.cluster_columns(result), " ".join([text, *named]), desc)
    return written
