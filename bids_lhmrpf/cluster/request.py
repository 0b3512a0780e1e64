"""What ``lhmrpf slurm`` was asked for."""

from dataclasses import dataclass
from pathlib import Path

from bids_lhmrpf.settings import AnalysisSettings


@dataclass(frozen=True, kw_only=True)
class Request:
    """Every path is absolute."""

    analysis: AnalysisSettings
    output_dir: Path
    analysis_flags: tuple[str, ...]  # the app's flags that decide the results, without --participant-label
    running_flags: tuple[str, ...]  # and those that do not
    participant_level: bool
    group_level: bool
    resubmit: bool
    check: bool
    nprocs: int | None  # None: the CPUs that Slurm gives the job
    max_running: int | None
    sbatch_options: tuple[str, ...]  # NAME or NAME=VALUE
    setup: tuple[str, ...]  # shell lines
    image: Path | None
    label_atlas: tuple[Path, ...] = ()
    binds: tuple[Path, ...]
