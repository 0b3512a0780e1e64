"""Small NIfTI, GIFTI, annotation and CIFTI files. nibabel writes them, so they check our readers independently."""

import numpy as np
from nibabel import Nifti1Image, cifti2, freesurfer, gifti

AFFINE = np.array([[2.0, 0, 0, -10], [0, 2, 0, -12], [0, 0, 2, -8], [0, 0, 0, 1]])
CORTEX = {"L": "CortexLeft", "R": "CortexRight"}


def save(image, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return path


def write_nifti(path, data, affine=AFFINE):
    data = np.asarray(data)
    narrow = {np.dtype(bool): np.uint8, np.dtype(np.int64): np.int32}
    return save(Nifti1Image(data.astype(narrow.get(data.dtype, data.dtype)), affine), path)


def flat_mesh(columns, rows=None, step=1.0):
    """A rectangle of right triangles. Vertex ``i * rows + j`` lies at (i, j, 0) times ``step``."""
    rows = rows or columns
    i, j = np.divmod(np.arange(columns * rows), rows)
    corner = np.flatnonzero((i < columns - 1) & (j < rows - 1))[:, None]
    faces = np.concatenate([corner + np.array([0, rows, 1]), corner + np.array([1, rows, rows + 1])])
    return (step * np.column_stack([i, j, 0 * i])).astype(np.float32), faces.astype(np.int32)


def write_mesh(path, coordinates, faces, hemi=None, geometry="Anatomical"):
    meta = {"GeometricType": geometry} | ({"AnatomicalStructurePrimary": CORTEX[hemi]} if hemi else {})
    points = gifti.GiftiDataArray(coordinates.astype(np.float32), "NIFTI_INTENT_POINTSET", meta=meta)
    return save(gifti.GiftiImage(darrays=[points, gifti.GiftiDataArray(faces, "NIFTI_INTENT_TRIANGLE")]), path)


def write_gifti_series(path, series, **options):
    """``series`` is (time, vertices)."""
    arrays = [gifti.GiftiDataArray(row.astype(np.float32), "NIFTI_INTENT_TIME_SERIES", **options) for row in series]
    return save(gifti.GiftiImage(darrays=arrays), path)


def write_gifti_labels(path, labels, names=(), hemi=None):
    table = gifti.GiftiLabelTable()
    for key, name in dict(names).items():
        table.labels.append(gifti.GiftiLabel(key, 0.5, 0.5, 0.5, 1))
        table.labels[-1].label = name
    meta = gifti.GiftiMetaData({"AnatomicalStructurePrimary": CORTEX[hemi]} if hemi else {})
    array = gifti.GiftiDataArray(np.asarray(labels, np.int32), "NIFTI_INTENT_LABEL")
    return save(gifti.GiftiImage(meta=meta, labeltable=table, darrays=[array]), path)


def write_annot(path, labels, names):
    """``labels`` are rows of ``names``, or -1."""
    colours = np.array([[250 - 10 * row, 5 + row, 25, 0] for row in range(len(names))])
    freesurfer.write_annot(path, np.asarray(labels), colours, names)
    return path


def brain_models(cortex=(), nuclei=(), affine=AFFINE):
    """``cortex`` has a mask of vertices for each hemisphere, and ``nuclei`` a 3D mask for each structure."""
    axes = [cifti2.BrainModelAxis.from_mask(mask, CORTEX[hemi]) for hemi, mask in dict(cortex).items()]
    axes += [cifti2.BrainModelAxis.from_mask(mask, name, affine) for name, mask in dict(nuclei).items()]
    return sum(axes[1:], axes[0])


def write_dtseries(path, series, models):
    image = cifti2.Cifti2Image(series.astype(np.float32), (cifti2.SeriesAxis(0, 2, len(series)), models))
    image.nifti_header.set_intent("ConnDenseSeries")
    return save(image, path)


def write_dlabel(path, labels, models, names):
    table = {key: (name, (0.5, 0.5, 0.5, 1)) for key, name in ({0: "???"} | names).items()}
    image = cifti2.Cifti2Image(np.array([labels], np.float32), (cifti2.LabelAxis(["atlas"], [table]), models))
    image.nifti_header.set_intent("ConnDenseLabel")
    return save(image, path)


def write_encoded(encoded, folder, stem="map"):
    """Writes a space's encoded files, and returns their paths."""
    paths = [folder / f"{stem}{''.join(file.entities.values())}{file.extension}" for file in encoded]
    for path, file in zip(paths, encoded, strict=True):
        path.write_bytes(file.data)
    return paths
