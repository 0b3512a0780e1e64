"""Which reader a path given to ``lhmrpf fit`` is for."""

import re
from collections.abc import Sequence
from pathlib import Path

from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.inputs.bids.names import natural_order
from bids_lhmrpf.inputs.given.archive import read_archive
from bids_lhmrpf.inputs.given.fsl import is_feat, read_fsl
from bids_lhmrpf.inputs.given.image_table import read_images
from bids_lhmrpf.inputs.given.spm import MODEL_FILE, read_spm
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import Level

_FORMS = "an SPM.mat, FEAT folders, a folder that holds those, a table of images or an .npz file"
_IMAGES = (".nii", ".nii.gz", ".gii", ".img", ".hdr", ".npy", ".fsf")


def read_estimates(
    sources: Sequence[Path], levels: Sequence[Level], mask: Path | None, mesh: tuple[Path, Path] | None
) -> Estimates:
    """Only FEAT folders come several at a time."""
    paths = [found for source in sources for found in _within(source)]
    first, name = paths[0], paths[0].name.lower()
    feat = all(is_feat(path) or path.suffix == ".feat" for path in paths)
    if paths[1:] and not feat:
        raise UsageError(f"Only FEAT folders can be fitted together, not {listing(paths, most=4)}. Give one of them.")
    if mesh and (feat or name.endswith((".mat", ".npz"))):
        raise UsageError(f"--mesh is for a table of GIFTI or CIFTI images, and {first} is none. Leave it out.")
    if feat:
        return read_fsl(paths, levels, mask)
    if name.endswith(".mat"):
        return read_spm(first, levels, mask)
    if name.endswith(".npz"):
        if mask or levels:
            raise UsageError(f"--mask and --levels are for images. Store the mask and the levels in {first} itself.")
        return read_archive(first)
    if name.endswith(_IMAGES):
        raise UsageError(f"{first} is not {_FORMS}. See lhmrpf fit --help.")
    return read_images(first, levels, mask, mesh)


def feat_folders(sources: Sequence[Path]) -> list[Path]:
    """A folder that holds FEAT folders stands for them."""
    return [
        found
        for source in sources
        for found in (_within(source) if any(source.glob("*.feat")) or any(source.glob("*/*.feat")) else [source])
    ]


def _within(source: Path) -> list[Path]:
    """A plain folder stands for the SPM.mat or the FEAT folders in it, or else one level further down."""
    if not source.is_dir() or is_feat(source):
        return [source]
    for depth in ("", "*/"):
        found = [path for pattern in (MODEL_FILE, "*.feat") for path in source.glob(depth + pattern)]
        if found := sorted(
            (path for path in found if path.parent.suffix != ".gfeat"), key=lambda path: natural_order(str(path))
        ):
            _check_one_participant(source, found)
            return found
    raise UsageError(f"{source} holds no SPM.mat and no .feat folder. Give {_FORMS}.")


def _check_one_participant(source: Path, found: Sequence[Path]) -> None:
    names = [str(path.relative_to(source)) for path in found]
    people = {
        label[1]
        for name in names
        if (label := re.search(r"sub(?:j|ject)?[-_]?(\d+|(?<=-)[^\W_]+)", name, re.IGNORECASE))
    }
    if len(people) > 1:
        raise UsageError(
            f"{source} holds the first levels of several participants: {listing(names, most=4)}. Fit each on their "
            "own, and combine them with analyse_group in Python."
        )
