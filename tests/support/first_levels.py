"""Small first levels in the forms that SPM and FEAT leave them, each from a least-squares fit made here."""

from dataclasses import dataclass

import h5py
import nibabel as nb
import numpy as np
from scipy import io, linalg

SHAPE = (5, 4, 3)
AFFINE = nb.affines.from_matvec(np.diag([-2.0, 2, 3]), [10, -4, 6])
INSIDE = np.indices(SHAPE).sum(axis=0) > 0


@dataclass
class LeastSquares:
    """``betas`` is (columns, voxels), at the true voxels of ``INSIDE``."""

    design: np.ndarray
    betas: np.ndarray
    noise: np.ndarray
    shape: np.ndarray

    @classmethod
    def of(cls, design, seed=0):
        rng = np.random.default_rng(seed)
        series = design @ rng.normal(size=(design.shape[1], INSIDE.sum())) + rng.normal(
            size=(len(design), INSIDE.sum())
        )
        betas = np.linalg.pinv(design) @ series
        noise = np.square(series - design @ betas).sum(axis=0) / (len(design) - np.linalg.matrix_rank(design))
        return cls(design, betas, noise, np.linalg.pinv(design.T @ design, hermitian=True))

    def variance(self, contrast):
        return self.noise * (contrast @ self.shape @ contrast)

    def t(self, contrast):
        contrast = np.pad(np.asarray(contrast, float), (0, len(self.betas) - len(contrast)))
        return contrast @ self.betas / np.sqrt(self.variance(contrast))


def t_values(estimates, contrast, run=0):
    contrast = np.asarray(contrast, float)
    return estimates.effects[run] @ contrast / np.sqrt(estimates.covariances[run] @ contrast @ contrast)


def write_map(path, values, outside=0.0, affine=AFFINE):
    volume = np.full(SHAPE, outside)
    volume[INSIDE] = values
    path.parent.mkdir(parents=True, exist_ok=True)
    nb.save(nb.Nifti1Image(volume, affine), path)


def correlated_columns(count, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(40, count)) + rng.normal(size=(40, 1))


def write_spm(folder, sessions, hdf5=False, ending=".nii", empty=(), **fields):
    """``sessions`` list their columns' names as SPM spells them after "Sn(1) ". The columns in ``empty`` are all 0."""
    blocks = [correlated_columns(len(names), seed) for seed, names in enumerate(sessions)]
    design = np.hstack([linalg.block_diag(*blocks), linalg.block_diag(*[np.ones((40, 1))] * len(sessions))])
    design[:, list(empty)] = 0
    names = [f"Sn({number}) {name}" for number, own in enumerate(sessions, 1) for name in own]
    names += [f"Sn({number}) constant" for number in range(1, len(sessions) + 1)]
    fit = LeastSquares.of(design)
    for number, values in enumerate(fit.betas, 1):
        write_map(folder / f"beta_{number:04d}{ending}", values, np.nan)
    write_map(folder / f"ResMS{ending}", fit.noise, np.nan)
    model = {"swd": "/elsewhere", "xX": {"X": design, "name": np.array(names, object), "Bcov": fit.shape}} | fields
    (write_hdf5_mat if hdf5 else write_mat)(folder / "SPM.mat", {"SPM": model})
    return fit


def write_mat(path, variables):
    io.savemat(path, variables, do_compression=True)


def write_hdf5_mat(path, variables):
    """MATLAB's v7.3: HDF5 after a header of 512 bytes, with the axes reversed, and cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                put(item, key, inner)
        elif isinstance(value, str):
            item, kind = (
                group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "u2")[:, None]),
                "char",
            )
        elif np.asarray(value).dtype == object:
            cells = file.require_group("#refs#")
            references = [[put(cells, str(len(cells)), text).ref] for text in value]
            item, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip"), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_feat(folder, contrasts, seed=0, setup=None, stats="stats", affine=AFFINE, empty=()):
    """``contrasts`` are rows by name, and ``setup`` the fmri(...) values of design.fsf."""
    rows = np.array(list(contrasts.values()), float)
    design = correlated_columns(rows.shape[1], seed)
    design[:, list(empty)] = 0
    fit = LeastSquares.of(design - design.mean(axis=0), seed)
    for number, row in enumerate(rows, 1):
        write_map(folder / stats / f"cope{number}.nii.gz", row @ fit.betas, affine=affine)
        write_map(folder / stats / f"varcope{number}.nii.gz", fit.variance(row), affine=affine)
    names = "".join(f"/ContrastName{number}\t{name} \n" for number, name in enumerate(contrasts, 1))
    for name, head, matrix in (("con", f"{names}/NumContrasts", rows), ("mat", "/NumPoints", fit.design)):
        header = f"{head}\t{len(matrix)}\n/NumWaves\t{rows.shape[1]}\n\n/Matrix"
        np.savetxt(folder / f"design.{name}", matrix, header=header, comments="")
    lines = (f"set fmri({key}) {value}\n" for key, value in ({"level": 1} | (setup or {})).items())
    (folder / "design.fsf").write_text("".join(lines))
    return fit
