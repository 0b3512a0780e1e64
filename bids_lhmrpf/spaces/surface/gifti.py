"""Reading GIFTI files one array at a time, and writing maps and labels.

nibabel's reader holds a whole run in memory and inflates whatever it is given, so it only writes here.
"""

import base64
import math
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np
from isal import isal_zlib
from nibabel.gifti.gifti import GiftiDataArray, GiftiImage, GiftiLabel, GiftiLabelTable, GiftiMetaData
from nibabel.nifti1 import data_type_codes
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.limits import MAX_SITES, MAX_VERTICES, MAX_VOLUMES
from bids_lhmrpf.spaces.files import damaged, is_gzipped, open_bytes, wrong_format
from bids_lhmrpf.spaces.surface.label_table import LabelTable, xml_text
from bids_lhmrpf.spaces.volume.nifti import describe_shape

STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
_STRUCTURE_KEY = "AnatomicalStructurePrimary"


@dataclass(frozen=True, eq=False)
class GiftiArray:
    """One array, with what its file says: ``metadata`` of both, the label ``names`` and the ``count`` of arrays."""

    values: NDArray
    intent: str
    metadata: dict[str, str]
    names: dict[int, str]
    count: int

    @property
    def hemisphere(self) -> str | None:
        return {name: hemi for hemi, name in STRUCTURES.items()}.get(self.metadata.get(_STRUCTURE_KEY, ""))


def read_arrays(path: Path) -> Iterator[GiftiArray]:
    _check_ends(path)
    with open_bytes(path) as stream:
        try:
            events = iterparse(stream, ("start", "end"))
            _, root = next(events)
            count, seen = int(root.get("NumberOfDataArrays", "")), 0
            if not 0 < count <= MAX_VOLUMES:
                raise DataError(f"{path} claims {count:,} arrays; 1 to {MAX_VOLUMES:,} are read. Check the file.")
            for event, element in events:
                if event == "end" and element.tag == "DataArray":
                    seen += 1
                    if seen > count:
                        break
                    metadata = _metadata(root) | _metadata(element)
                    yield GiftiArray(_decode(path, element), element.get("Intent", ""), metadata, _names(root), count)
                    element.clear()
        except DataError:
            raise
        except (ParseError, KeyError, ValueError, OverflowError) as error:
            raise damaged(path, f"it is not valid GIFTI ({error})") from error
    if seen != count:
        raise damaged(path, f"it does not hold the {count} arrays that it claims")


def first_array(path: Path) -> GiftiArray:
    with closing(read_arrays(path)) as arrays:  # type: ignore[type-var]
        return next(arrays)


def _check_ends(path: Path) -> None:
    with open_bytes(path) as stream:
        if b"<GIFTI" not in (start := stream.read(4096)):
            raise wrong_format(path, "GIFTI", start)
        if not is_gzipped(path):
            stream.seek(max(0, stream.seek(0, os.SEEK_END) - 4096))
            if b"</GIFTI" not in stream.read():
                raise damaged(path, "it ends early")


def _metadata(element: Element) -> dict[str, str]:
    entries = element.iterfind("MetaData/MD")
    return {entry.findtext("Name", "").strip(): entry.findtext("Value", "").strip() for entry in entries}


def _names(root: Element) -> dict[int, str]:
    labels = root.iterfind("LabelTable/Label")
    return {int(label.get("Key") or label.attrib["Index"]): (label.text or "").strip() for label in labels}


def _decode(path: Path, element: Element) -> NDArray:
    about = element.attrib
    shape = tuple(int(about[f"Dim{axis}"]) for axis in range(int(about["Dimensionality"])))
    if not shape or min(shape) < 1 or shape[0] > 2 * MAX_VERTICES or math.prod(shape) > MAX_SITES:
        raise DataError(
            f"{path} claims an array of the size {describe_shape(shape)}, which is empty or past the limit of "
            f"{MAX_VERTICES:,} vertices in a hemisphere and {MAX_SITES:,} values in an array. Check the file."
        )
    dtype = np.dtype(str(data_type_codes.dtype[about["DataType"]]))
    dtype = dtype.newbyteorder(">" if about.get("Endian") == "BigEndian" else "<")
    if dtype.kind not in "iuf":
        raise DataError(f"{path} holds values of the type {about['DataType']}. Save it with real numbers.")
    text, encoding = element.findtext("Data", ""), about["Encoding"]
    if encoding == "ASCII":
        values = np.array(text.split(), dtype)
    elif encoding == "Base64Binary":
        values = np.frombuffer(base64.b64decode(text), dtype)
    elif encoding == "GZipBase64Binary":
        values = np.frombuffer(_inflate(base64.b64decode(text), math.prod(shape) * dtype.itemsize), dtype)
    else:
        raise DataError(
            f"{path} has the encoding {encoding}, which is not read. "
            "Convert it with `wb_command -gifti-convert GZIP_BASE64_BINARY`."
        )
    return values.reshape(shape, order="F" if about.get("ArrayIndexingOrder") == "ColumnMajorOrder" else "C")


def _inflate(packed: bytes, size: int) -> bytes:
    inflater = isal_zlib.decompressobj(32 + isal_zlib.MAX_WBITS)  # writers differ: a zlib or a gzip wrapper
    content = inflater.decompress(packed, size + 1)
    if len(content) != size or not inflater.eof:
        raise ValueError("an array is not of the size that it claims")
    return content


def encode_map(values: NDArray[np.float32], hemi: str, name: str) -> bytes:
    return _encode(GiftiDataArray(values, "NIFTI_INTENT_NONE", meta=GiftiMetaData(Name=xml_text(name))), hemi, None)


def encode_labels(labels: NDArray[np.int32], hemi: str, table: LabelTable) -> bytes:
    entries = GiftiLabelTable()
    for key, (name, rgba) in table.items():
        entries.labels.append(GiftiLabel(key, *rgba))
        entries.labels[-1].label = name
    return _encode(GiftiDataArray(labels, "NIFTI_INTENT_LABEL", meta=GiftiMetaData(Name="labels")), hemi, entries)


def _encode(array: GiftiDataArray, hemi: str, table: GiftiLabelTable | None) -> bytes:
    """Workbench attaches a file to a surface by the structure in the file's own metadata."""
    array.coordsys = None  # the format allows one only for coordinates
    return GiftiImage(
        meta=GiftiMetaData({_STRUCTURE_KEY: STRUCTURES[hemi]}), labeltable=table, darrays=[array]
    ).to_xml()
