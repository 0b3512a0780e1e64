"""Remake the simulation tables and pictures of the paper's study in docs/validation.md.

python benchmarks/paper_study.py SCRATCH [--replicates 3] [--published-only] [--docs docs] [--prior-grid]
"""

import argparse
import contextlib
import re
import sys
from pathlib import Path

import pandas as pd
from PIL import Image

from bids_lhmrpf.cli import app, tools
from bids_lhmrpf.report.sections.maps import METHOD_TITLES
from bids_lhmrpf.simulation.demo import Demo, write_demo

COLUMNS = ["partition_error", "validity", "accuracy", "precision", "recall", "f1", "fdr", "fpr", "fnr"]
PICTURES = {
    "published/strong_effects.png": "study-effects.png",
    "published/strong_errors.png": "study-errors.png",
    "published/weak_cardinality.png": "study-weak-cardinality.png",
    "prior/phase_diagram.png": "prior-phases.png",
    "prior/cardinality.png": "prior-cardinality.png",
}


def run(main, *words):
    with contextlib.redirect_stdout(sys.stderr):
        if code := main([*map(str, words), "--overwrite", "-q"]):
            sys.exit(code)


def study(folder, *flags):
    run(tools.main, "study", folder, *flags)
    return pd.read_table(folder / "scores.tsv").assign(method=lambda table: table["method"].map(METHOD_TITLES))


def rows(table):
    lines = []
    for row in table.to_dict("records"):
        numbers = [f"{row[column]:.{2 if column in COLUMNS[:2] else 3}f}" for column in COLUMNS]
        lines.append("| " + " | ".join([row["truth"], row["method"], *numbers]) + " |\n")
    return "".join(lines)


def update_docs(docs, scratch, tables):
    before, heading, page = (docs / "validation.md").read_text().partition("## The paper's simulation study")
    for names, text in tables.items():
        page = re.sub(rf"(?m)(^\| ({names}) \|.*\n)+", text, page)
    (docs / "validation.md").write_text(before + heading + page)
    for source, name in PICTURES.items():
        if (scratch / source).exists():
            picture = Image.open(scratch / source).convert("RGB")
            picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            picture.save(docs / "images" / name, optimize=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--replicates", type=int, default=3)
    parser.add_argument("--docs", type=Path, help="replace the rows and pictures of validation.md in this folder")
    parser.add_argument("--published-only", action="store_true", help="leave out the default preset")
    parser.add_argument("--prior-grid", action="store_true", help="also search the prior")
    options = parser.parse_args()
    scratch, repeat, paper = options.scratch, ("--replicates", options.replicates), ("--preset", "paper")

    write_demo(scratch / "demo", Demo())
    region = f"sensorimotor={scratch}/demo/regions/sensorimotor.nii.gz"
    run(app.main, scratch / "demo/bids", scratch / "analysis", "participant", "--roi", region, *paper)
    protocol = study(scratch / "protocol", "--from", scratch / "analysis", *paper, *repeat)

    scenes = study(scratch / "published", *paper, *repeat).replace({"method": {"lhMRPF": "lhMRPF, `--preset paper`"}})
    if not options.published_only:
        calibrated = study(scratch / "calibrated", "--compare", "independent", *repeat).query("method == 'lhMRPF'")
        scenes = pd.concat([calibrated.assign(method="lhMRPF, the default"), scenes])
    tables = {
        "Demo": rows(protocol.assign(truth="Demo")),
        "strong|weak": rows(scenes.sort_values("truth", kind="stable")),
    }
    print(*tables.values(), sep="\n")

    if options.prior_grid:
        run(tools.main, "prior-grid", scratch / "prior")
    if options.docs:
        update_docs(options.docs, scratch, tables)


if __name__ == "__main__":
    main()
