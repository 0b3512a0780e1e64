"""The time and size of a participant's report, on made-up results over the MNI152 template.

python -m benchmarks.report_size [--keep DIR]
"""

import argparse
import time
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nilearn import datasets, image

from bids_lhmrpf.analysis.context import Background
from bids_lhmrpf.report.participant import render_participant
from bids_lhmrpf.settings import COMPARISONS
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.surface.vertices import SurfaceSpace
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support.stored import make_analysis

PATCHES, RADIUS = 40, 14  # mm


def patchy(space, sites, places, levels, **options):
    """Random partitions in round patches, and probabilities that are noisy everywhere, so that they pack badly."""
    rng, blocks = np.random.default_rng(0), np.zeros((space.size, levels), np.int8)
    for centre in rng.choice(places, PATCHES):
        blocks[sites[np.linalg.norm(places - centre, axis=1) < RADIUS], rng.integers(levels)] += 1
    names = [f"level_{index}" for index in range(levels)]
    return make_analysis(space, blocks, {"brain": sites}, names, runs=6, doubt=0.45, **options)


def in_volume(shape, step, voxels, levels, **options):
    """The ``voxels`` that are most likely to be grey matter."""
    template = datasets.load_mni152_template(1)
    affine = from_matvec(step * np.eye(3), np.array([0, -18, 18]) - step * np.array(shape) / 2)
    grey = image.resample_img(datasets.load_mni152_gm_template(1), affine, shape, "linear").get_fdata()
    sites = np.sort(np.argsort(-grey.ravel())[:voxels])
    places = apply_affine(affine, np.column_stack(np.unravel_index(sites, shape)))
    background = Background((255 * template.get_fdata()).astype(np.uint8), template.affine, "anatomy")
    return patchy(VolumeSpace.from_affine(shape, affine), sites, places, levels, background=background, **options)


def on_surface(levels):
    template = datasets.load_fsaverage("fsaverage5")
    meshes = [
        Mesh(side[0].upper(), pial.coordinates, pial.faces, template["inflated"].parts[side].coordinates)
        for side, pial in template["pial"].parts.items()
    ]
    places = np.concatenate([mesh.coordinates for mesh in meshes])
    return patchy(SurfaceSpace(meshes, np.ones(len(places), bool)), np.arange(len(places)), places, levels)


CASES = {
    "7T": lambda: in_volume((129, 153, 129), 1.5, 100_000, 4, methods=COMPARISONS),
    "brain-8": lambda: in_volume((97, 115, 97), 2, 230_000, 8),
    "brain-16": lambda: in_volume((97, 115, 97), 2, 230_000, 16),
    "fsaverage5": lambda: on_surface(4),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="write the pages here")
    folder = parser.parse_args().keep
    print("| Case | Nodes | Levels | CPU seconds | MB |\n|---|---|---|---|---|")
    for name, make in CASES.items():
        analysis = make()
        start = time.process_time()
        page = render_participant([analysis], 64).encode()
        seconds = time.process_time() - start
        print(f"| {name} | {len(analysis.sites):,} | {len(analysis.levels)} | {seconds:.1f} | {len(page) / 1e6:.1f} |")
        if folder:
            (folder / f"{name}.html").write_bytes(page)


if __name__ == "__main__":
    main()
