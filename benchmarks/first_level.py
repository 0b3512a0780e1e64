"""The paper's job at 7T size, the first level beside nilearn's, growth with size, and selection in a large study.

    python benchmarks/first_level.py DATA_DIR [--only job nilearn scaling selection] [--toy]

The data (about 9 GB) are simulated into DATA_DIR once, and used again. Every measurement runs in a fresh process,
and this one imports nothing heavy, since a child's peak memory starts from its parent's. Run it on an idle machine.
"""

import argparse
import gzip
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from first_level_data import PARTICIPANTS, REPETITION_TIME, Job, bold_files

PAPER = Job((129, 153, 129), volumes=126, voxels=100_000, runs=6)
SMALL = Job((48, 56, 48), volumes=126, voxels=10_000, runs=6)
LARGE = Job((103, 122, 103), volumes=126, voxels=100_000, runs=6)  # ten times the grid and the regions


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def measure(*command: object) -> Cost:
    start = time.perf_counter()
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Failed: {' '.join(map(str, command))}")
    return Cost(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, output)


def call(function: str, *arguments: object) -> Cost:
    """Run a function of this file or of the data's in a new process. Its arguments travel as text."""
    code = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); "
        f"from first_level import *; from first_level_data import *; {function}(*{arguments!r})"
    )
    return measure(sys.executable, "-c", code)


def dataset(folder: Path, job: Job) -> Path:
    root = folder / job.name
    call("write_dataset", str(root), job)
    return root


def run_app(root: Path, *options: str) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        command = Path(sys.executable).with_name("bids-lhmrpf")
        return measure(command, root, out, "participant", "--preset", "paper", "-q", *options)


def regions(root: Path) -> list[str]:
    return ["--roi", *(f"part{label}={root / 'regions.nii.gz'}:{label}" for label in (1, 2, 3))]


def read_with_gzip(root: Path) -> float:
    start = time.perf_counter()
    for path in bold_files(root):
        with gzip.open(path) as stream:
            while stream.read(2**20):
                pass
    return time.perf_counter() - start


def our_first_level(root: str) -> None:
    """From the files of run 1 to its estimates, on one thread. Imports are not timed, here or for nilearn."""
    from bids_lhmrpf.inputs.first_level import estimate
    from bids_lhmrpf.settings import AnalysisSettings, Selection
    from bids_lhmrpf.workflow.participant import bold_runs
    from bids_lhmrpf.workflow.plan import plan_participant
    from bids_lhmrpf.workflow.recording import context

    start = time.perf_counter()
    analysis = AnalysisSettings(Selection(Path(root), runs=("1",)), regions=(f"all={root}/regions_mask.nii.gz",))
    [plan] = plan_participant(analysis, "01")
    estimate(context(plan, analysis), bold_runs(plan), plan.regions, analysis.first_level)
    print(time.perf_counter() - start)


def nilearn_first_level(root: str) -> None:
    """The same run, voxels and columns, with AR(1) noise and no contrast."""
    import warnings

    import pandas as pd
    from nilearn.glm.first_level import FirstLevelModel

    warnings.simplefilter("ignore")
    start = time.perf_counter()
    events, confounds = (pd.read_csv(next(Path(root).rglob(f"*run-1_{end}*.tsv")), sep="\t") for end in ("ev", "desc"))
    model = FirstLevelModel(t_r=REPETITION_TIME, high_pass=1 / 128, mask_img=f"{root}/regions_mask.nii.gz")
    model.fit(bold_files(Path(root))[0], events, confounds.fillna(0))
    print(time.perf_counter() - start)


def report(text: str, met: bool) -> bool:
    print(f"{text}: {'met' if met else 'MISSED'}", flush=True)
    return met


def paper_job(folder: Path, job: Job) -> bool:
    root = dataset(folder, job)
    for path in bold_files(root):  # into the page cache, so that neither side pays for the disk
        with path.open("rb") as stream:
            while stream.read(2**20):
                pass
    reading, app = read_with_gzip(root), run_app(root, *regions(root))
    size = sum(path.stat().st_size for path in bold_files(root)) / 1e9
    return report(
        f"{job.name} ({size:.1f} GB): the whole command {app.seconds:.1f} s in {app.gigabytes:.2f} GB, gzip alone "
        f"{reading:.1f} s; ratio {app.seconds / reading:.2f} (at most 1.5, in 1.5 GB)",
        app.seconds <= 1.5 * reading and app.gigabytes <= 1.5,
    )


def beside_nilearn(folder: Path, job: Job) -> bool:
    root = str(dataset(folder, job))
    theirs, ours = call("nilearn_first_level", root), call("our_first_level", root)
    ratio = float(theirs.output) / float(ours.output)
    return report(
        f"first level of one run: {float(ours.output):.1f} s in {ours.gigabytes:.2f} GB, nilearn "
        f"{float(theirs.output):.1f} s in {theirs.gigabytes:.2f} GB; {ratio:.1f} times as fast (at least 5)",
        ratio >= 5,
    )


def scaling(folder: Path, small: Job, large: Job) -> bool:
    roots = [dataset(folder, job) for job in (small, replace(small, runs=10 * small.runs), large)]
    base, *grown = (run_app(root, *regions(root)) for root in roots)
    print(f"{small.name}: {base.seconds:.1f} s in {base.gigabytes:.2f} GB")
    verdicts = [
        report(
            f"ten times the {what}: {cost.seconds:.1f} s in {cost.gigabytes:.2f} GB; {cost.seconds / base.seconds:.1f} "
            f"and {cost.gigabytes / base.gigabytes:.1f} times as much (at most 10)",
            cost.seconds <= 10 * base.seconds and cost.gigabytes <= 10 * base.gigabytes,
        )
        for what, cost in zip(("runs", "voxels"), grown, strict=True)
    ]
    return all(verdicts)


def selection(folder: Path) -> bool:
    root = dataset(folder, Job((8, 8, 8), volumes=126, voxels=60, runs=6, participants=PARTICIPANTS))
    seconds = run_app(root, "--participant-label", "500", "--dry-run").seconds
    return report(f"--dry-run on one participant of {PARTICIPANTS:,}: {seconds:.1f} s (under 10)", seconds < 10)


def main() -> bool:
    parts = ("job", "nilearn", "scaling", "selection")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DATA_DIR")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--toy", action="store_true", help="tiny images, to check the script; the targets do not apply")
    options = parser.parse_args()
    folder = options.folder.absolute()
    paper, small, large = (job.shrunk() if options.toy else job for job in (PAPER, SMALL, LARGE))
    benchmarks = {
        "job": lambda: paper_job(folder, paper),
        "nilearn": lambda: beside_nilearn(folder, paper),
        "scaling": lambda: scaling(folder, small, large),
        "selection": lambda: selection(folder),
    }
    verdicts = [benchmarks[part]() for part in options.only]
    return all(verdicts) or options.toy


if __name__ == "__main__":
    sys.exit(not main())
