"""Remake the manual's pictures, and the result that the tutorial quotes, by following the tutorial. It needs Chromium.

python docs/images/make.py SCRATCH_DIR
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy import ndimage

import bids_lhmrpf as lh
from bids_lhmrpf.cli import app, tools

HERE = Path(__file__).resolve().parent
TUTORIAL = HERE.parent / "tutorial.md"
WIDTH = 1100  # pixels, at most
FLAGS = [f"--disable-{name}" for name in ("gpu", "background-networking", "component-update", "lcd-text")]
# For each picture, the elements of the report at which it starts and ends.
CUTS = {
    "report": (".findings", ".findings"),
    "factors": (".factor-map", ".factor-map"),
    "clusters": (".bar-key", "table.clusters"),
}
METHODS = {"independent": "Each voxel tested alone", "smoothed": "Smoothed, then tested", "lhmrpf": "This model"}
COLOURS = ["#d9d9d9", "#f2c14e", "#d1603d", "#4b2a7b"]  # for 1 to 4 distinct responses
VOXELS = ["A: all alike", "B: one hand above the other", "C: one finger above the rest"]


def save(source, name):
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDTH, 10 * WIDTH), Image.Resampling.LANCZOS)
    picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(HERE / f"{name}.png", optimize=True)


def follow_tutorial():
    """Its last line of output replaces its quotation."""
    page, names, printed = TUTORIAL.read_text(), {}, io.StringIO()
    with contextlib.redirect_stdout(printed):
        for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
            if language == "python":
                exec(code, names)
            elif status := app.main(shlex.split(code)[1:]):
                sys.exit(status)
    TUTORIAL.write_text(re.sub(r"(?m)^> .*", f"> {printed.getvalue().splitlines()[-1]}", page))
    for name in ("preference", "direction"):
        save(f"{name}.png", name)


def cut_report(path):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page(viewport={"width": WIDTH, "height": 900})
        page.goto(path.resolve().as_uri())
        page.add_style_tag(content="nav { display: none }")
        for name, selectors in CUTS.items():
            first, last = (page.locator(selector).first.bounding_box() for selector in selectors)
            height = last["y"] + last["height"] - first["y"]
            clip = {"x": first["x"] - 8, "y": first["y"] - 6, "width": last["width"] + 16, "height": height + 12}
            save(io.BytesIO(page.screenshot(clip=clip, full_page=True)), name)


def count_blocks(result, method):
    blocks = result.legend("partition", method)["blocks"]
    lookup = np.zeros(blocks.index.max() + 1, int)
    lookup[blocks.index] = blocks
    return lookup[np.asarray(result.map("partition", method=method).dataobj).astype(int)]


def draw_voxel(axes, title, runs, estimate, names):
    places = np.arange(len(names))
    axes.plot(places + np.linspace(-0.15, 0.15, len(runs))[:, None], runs, "o", color="0.6", markersize=4)
    axes.hlines(estimate, places - 0.35, places + 0.35, color="black", linewidth=2.5)
    axes.set_xticks(places, [name.replace("_", "\n") for name in names])
    axes.set_title(title)
    axes.spines[["top", "right"]].set_visible(False)


def draw_idea(demo):
    """The slice is the one with the most true differences, and each voxel lies deepest in a patch of its kind."""
    result = lh.load(demo / "out")
    truth = nib.load(demo / "truth/sub-01_effects.nii.gz").get_fdata()
    inside = nib.load(demo / "regions/cerebellum.nii.gz").get_fdata() > 0
    true_blocks = inside * (1 + (np.diff(np.sort(truth), axis=3) > 0).sum(axis=3))
    maps = {"The truth": true_blocks} | {title: inside * count_blocks(result, name) for name, title in METHODS.items()}
    z = np.argmax((true_blocks > 2).sum(axis=(0, 1)))
    right = np.arange(len(truth))[:, None] >= len(truth) // 2 - 2
    x, y = ndimage.find_objects((inside[..., z] & right).astype(int))[0]
    agreed = np.where(true_blocks == maps["This model"], true_blocks, 0)[x, y, z]
    depths = (ndimage.distance_transform_edt(np.pad(agreed == blocks, 1))[1:-1, 1:-1] for blocks in (1, 2, 3))
    spots = [np.unravel_index(depth.argmax(), depth.shape) for depth in depths]

    figure = plt.figure(figsize=(10, 6), dpi=WIDTH / 10, layout="constrained")
    top, bottom = figure.subfigures(2, 1, hspace=0.06)
    effects = np.stack([result.map("effect", name).get_fdata() for name in result.levels], axis=3)
    with np.load(next(demo.glob("out/sub-01/func/*cerebellum_fit.npz"))) as fit:
        for axes, title, (i, j) in zip(top.subplots(1, 3, sharey=True), VOXELS, spots, strict=True):
            voxel = x.start + i, y.start + j, z
            node = np.searchsorted(fit["sites"], np.ravel_multi_index(voxel, inside.shape))
            draw_voxel(axes, title, fit["effects"][:, node], effects[voxel], result.levels)
    top.axes[0].set_ylabel("Response (% signal change)")
    for axes, (title, blocks) in zip(bottom.subplots(1, 4), maps.items(), strict=True):
        shown = np.ma.masked_equal(blocks[x, y, z].T, 0)
        axes.imshow(shown, origin="lower", cmap=ListedColormap(COLOURS), vmin=0.5, vmax=4.5, interpolation="nearest")
        axes.set_title(title)
        axes.axis("off")
    for title, spot in zip(VOXELS, spots, strict=True):
        bottom.axes[0].text(*spot, title[0], ha="center", va="center", bbox={"boxstyle": "circle,pad=0.15", "fc": "w"})
    most = max(blocks[x, y, z].max() for blocks in maps.values())
    patches = [Patch(color=colour, label=str(count)) for count, colour in enumerate(COLOURS[:most], 1)]
    bottom.legend(handles=patches, title="Distinct responses", loc="outside lower center", ncols=4, frameon=False)
    figure.savefig("idea.png")
    save("idea.png", "idea")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    os.chdir(sys.argv[1])
    if status := tools.main(["demo", "demo"]):
        sys.exit(status)
    follow_tutorial()
    cut_report(Path("out/sub-01.html"))
    draw_idea(Path("demo"))
