"""The text files of a FEAT folder: matrices in FSL's VEST format, and the set-up in ``design.fsf``."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.inputs.text_files import read_text
from bids_lhmrpf.limits import MAX_SIDECAR_BYTES, MAX_TABLE_BYTES
from bids_lhmrpf.spaces.files import damaged

_SETTING = re.compile(r'^set +fmri\((\S+)\) +"?(.*?)"?\s*$', re.MULTILINE)
_DATA = re.compile(r'^set +feat_files\(1\) +"?(.*?)(?:\.nii(?:\.gz)?)?"?\s*$', re.MULTILINE)
_BASIS_SETS = (4, 5, 6, 7)  # the codes of convolve: gamma, sine, FIR and custom basis functions


def read_matrix(path: Path) -> tuple[NDArray, dict[str, str]]:
    """The numbers, and any keys above them, such as ``ContrastName1``. A registration's matrix has no keys."""
    head, _, body = read_text(path, MAX_TABLE_BYTES)[0].rpartition("/Matrix")
    keys = dict(re.findall(r"^/(\w+)[ \t]*(.*?)[ \t\r]*$", head, re.MULTILINE))
    try:
        matrix = np.array([line.split() for line in body.splitlines() if line.strip()], float)
    except ValueError:
        raise damaged(path, "its matrix is not rows of numbers of one length") from None
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise damaged(path, "it holds no matrix of finite numbers")
    sizes = zip(matrix.shape, (keys.get("NumContrasts", keys.get("NumPoints")), keys.get("NumWaves")), strict=True)
    if any(claimed not in (None, str(size)) for size, claimed in sizes):
        raise damaged(path, f"its matrix has {matrix.shape[0]} rows and {matrix.shape[1]} columns, unlike its header")
    return matrix, keys


@dataclass(frozen=True)
class Setup:
    """The ``fmri(...)`` values of a design.fsf; none, if the folder has lost it. Nothing in it is run."""

    values: dict[str, str]
    data: str = ""  # the BOLD that was analysed

    @classmethod
    def read(cls, path: Path) -> "Setup":
        text = read_text(path, MAX_SIDECAR_BYTES)[0] if path.exists() else ""
        return cls(dict(_SETTING.findall(text)), next(iter(_DATA.findall(text)), ""))

    def number(self, key: str) -> float:
        """0 if it is absent."""
        text = self.values.get(key, "")
        return float(text) if re.fullmatch(r"-?\d{1,9}(\.\d*)?", text) else 0.0

    def titles(self) -> dict[int, str] | None:
        """By its column of the design, each original EV's title. None if the columns cannot be told.

        An EV's temporal derivative follows it, and confounds come last. A set of basis functions has no one column.
        """
        titles, column = {}, 0
        for number in range(1, min(int(self.number("evs_orig")), len(self.values)) + 1):
            titles[column] = self.values.get(f"evtitle{number}", "")
            column += 1 + bool(self.number(f"deriv_yn{number}"))
        return titles if titles and column == self.number("evs_real") else None

    @property
    def has_basis_set(self) -> bool:
        """Whether some EV is spread over several basis functions, each with a column and a cope of its own."""
        coded = any(re.fullmatch(r"convolve\d+", key) and self.number(key) in _BASIS_SETS for key in self.values)
        return coded and self.titles() is None

    @property
    def orthogonalised(self) -> bool:
        return any(re.fullmatch(r"ortho\d+\.[1-9]\d*", key) and self.number(key) for key in self.values)

    @property
    def smoothing(self) -> float:
        """The FWHM in mm. It is applied only if the analysis includes preprocessing, which is its lowest bit."""
        return self.number("smooth") if int(self.number("analysis") or 1) & 1 else 0.0
