"""A simulated four-finger study, as a BIDS dataset with fMRIPrep's derivatives."""

from dataclasses import asdict, dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip
from numpy.typing import NDArray

import bids_lhmrpf
from bids_lhmrpf.derivatives.folder import atomic
from bids_lhmrpf.derivatives.folder.tool_folder import ToolFolder
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.simulation import anatomy, bold
from bids_lhmrpf.simulation.fields import noise_field, slow_field
from bids_lhmrpf.spaces.volume.nifti import open_nifti

_TASK, _SPACE = "fingers", "MNI152NLin2009cAsym"
_MNI_CODE = 4  # in a NIfTI header
_BASELINE = 1000.0  # the scanner's units
_NOISE_CORRELATION = 0.3
_COLUMNS = {"hand": {"Description": "The hand that taps"}, "digit": {"Description": "Its finger that taps"}}
_README = """\
Simulated data, written by `lhmrpf demo`: blocks of tapping with the index and middle fingers of both hands.
Only the grey matter of the sensorimotor cortex and the cerebellum holds signal. The anatomy is the ICBM 152 2009a
template that nilearn ships (copyright Louis Collins, McConnell Brain Imaging Centre, McGill University).
The raw images are copies of the preprocessed ones.
"""


@dataclass(frozen=True, kw_only=True)
class Demo:
    """The study's size. ``Demo(voxel_size=6, runs=4)`` has about 1,000 voxels, and the default about 15,000."""

    participants: int = 1
    runs: int = 6
    blocks: int = 5  # of each finger in a run
    voxel_size: float = 2.5  # mm
    seed: int = 0

    @property
    def labels(self) -> list[str]:
        return [f"{number:02}" for number in range(1, self.participants + 1)]


def write_demo(folder: Path, demo: Demo) -> None:
    """Write ``bids``, the ``regions``, an ``atlas`` and the ``truth``. The same ``demo`` gives the same bytes."""
    claimed = ToolFolder(folder, "demo", asdict(demo))
    claimed.claim(remedy="Choose another folder, or delete that one.")
    claimed.publish({})  # from here on the folder belongs to these settings
    system = anatomy.motor_system(demo.voxel_size)
    for name, mask in system.regions.items():
        atomic.write_bytes(folder / "regions" / f"{name}.nii.gz", _encode(mask.astype(np.uint8), system.affine))
    atomic.write_bytes(folder / "atlas.nii.gz", _encode(system.atlas(), system.affine))
    _write_table(folder / "atlas.tsv", pd.DataFrame(enumerate(anatomy.PLACES, 1), columns=["index", "name"]))
    _write_descriptions(folder / "bids", demo)
    template = anatomy.anatomical_image(1 if demo.voxel_size < 4 else 2)
    t1w = _encode(np.asarray(template.dataobj), template.affine)
    for label in demo.labels:
        raw, derived = _prefixes(folder, label, "anat")
        atomic.write_bytes(Path(f"{raw}_T1w.nii.gz"), t1w)
        atomic.write_bytes(Path(f"{derived}_space-{_SPACE}_desc-preproc_T1w.nii.gz"), t1w)
        atomic.write_json(Path(f"{derived}_space-{_SPACE}_desc-preproc_T1w.json"), {"SkullStripped": True})
        _write_runs(folder, label, system, demo)


def true_effects(folder: Path, label: str) -> NDArray:
    """A participant's responses in percent, (voxels of the grid in C order, fingers). Equal ones are exactly equal."""
    return open_nifti(_truth_path(folder, label)).read().reshape(-1, len(anatomy.FINGERS))


def _truth_path(folder: Path, label: str) -> Path:
    return folder / "truth" / f"sub-{label}_effects.nii.gz"


def _prefixes(folder: Path, label: str, datatype: str) -> tuple[Path, Path]:
    within = Path(f"sub-{label}", datatype, f"sub-{label}")
    return folder / "bids" / within, folder / "bids" / "derivatives" / "fmriprep" / within


def _write_descriptions(root: Path, demo: Demo) -> None:
    generator = {"Name": "bids-lhmrpf", "Version": bids_lhmrpf.__version__, "Description": "Simulated by lhmrpf demo"}
    common = {"BIDSVersion": "1.9.0", "GeneratedBy": [generator]}
    atomic.write_json(
        root / "dataset_description.json", {"Name": "Four simulated fingers", "DatasetType": "raw", **common}
    )
    atomic.write_json(
        root / "derivatives" / "fmriprep" / "dataset_description.json",
        {"Name": "Simulated in the layout of fMRIPrep", "DatasetType": "derivative", **common},
    )
    atomic.write_text(root / "README", _README)
    atomic.write_json(root / f"task-{_TASK}_bold.json", {"TaskName": _TASK, "RepetitionTime": bold.REPETITION_TIME})
    atomic.write_json(root / f"task-{_TASK}_events.json", _COLUMNS)
    _write_table(root / "participants.tsv", pd.DataFrame({"participant_id": [f"sub-{label}" for label in demo.labels]}))


def _write_runs(folder: Path, label: str, system: anatomy.MotorSystem, demo: Demo) -> None:
    rng = np.random.default_rng([demo.seed, int(label)])
    mask, graph = system.mask, Graph.from_mask(system.mask)
    effects = _participant_effects(system.positions(mask), graph, rng)
    atomic.write_bytes(_truth_path(folder, label), _encode(_volumes(effects, mask), system.affine))
    noise, baseline = noise_field(graph, _NOISE_CORRELATION), _BASELINE * (1 + 0.1 * slow_field(graph, rng))
    timing = {"RepetitionTime": bold.REPETITION_TIME, "SliceTimingCorrected": True, "StartTime": bold.START_TIME}
    for number in range(1, demo.runs + 1):
        run = bold.simulate_run(effects, demo.blocks, noise, rng)
        image = _encode(_volumes(np.rint(baseline * (1 + run.series / 100)).astype(np.int16).T, mask), system.affine)
        raw, derived = (f"{prefix}_task-{_TASK}_run-{number}" for prefix in _prefixes(folder, label, "func"))
        atomic.write_bytes(Path(f"{raw}_bold.nii.gz"), image)
        _write_table(Path(f"{raw}_events.tsv"), run.events)
        _write_table(Path(f"{derived}_desc-confounds_timeseries.tsv"), run.confounds)
        resampled = f"{derived}_space-{_SPACE}"
        atomic.write_bytes(Path(f"{resampled}_desc-preproc_bold.nii.gz"), image)
        atomic.write_json(
            Path(f"{resampled}_desc-preproc_bold.json"), {"TaskName": _TASK, "SkullStripped": True, **timing}
        )
        atomic.write_bytes(Path(f"{resampled}_desc-brain_mask.nii.gz"), _encode(mask.astype(np.uint8), system.affine))


def _participant_effects(positions: NDArray, graph: Graph, rng: np.random.Generator) -> NDArray[np.float32]:
    """Participants differ in where their hand areas lie, by a few mm, and in how strongly they respond."""
    shifted = positions + rng.uniform(-2, 2, 3)
    shared = anatomy.shared_pattern(shifted) + 0.1 * slow_field(graph, rng)
    return (rng.uniform(0.9, 1.1) * anatomy.finger_pattern(shifted) + shared[:, None]).astype(np.float32)


def _volumes(values: NDArray, mask: NDArray[np.bool_]) -> NDArray:
    volumes = np.zeros((*mask.shape, values.shape[1]), values.dtype, order="F")
    volumes[mask] = values
    return volumes


def _encode(values: NDArray, affine: NDArray) -> bytes:
    image = nib.Nifti1Image(values, affine)
    image.set_qform(affine, _MNI_CODE)
    image.set_sform(affine, _MNI_CODE)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = bold.REPETITION_TIME
    return igzip.compress(image.to_bytes(), 1, mtime=0)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    atomic.write_text(path, table.to_csv(sep="\t", index=False, na_rep="n/a", float_format="%.6g"))
