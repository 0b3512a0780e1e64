"""Runs chains in worker threads, while the calling thread shows progress and waits for Ctrl-C."""

from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from types import TracebackType
from typing import Self

from tqdm import tqdm

from bids_lhmrpf import _core
from bids_lhmrpf.cpus import available_cpus
from bids_lhmrpf.model.options import check_count

Job = tuple[_core.Chain, Sequence[_core.Stage]]
Progress = bool | str | None


class Runner:
    """``progress`` is True for a bar, False for none, None for one on a terminal, or a label for that bar."""

    def __init__(self, threads: int | None, progress: Progress) -> None:
        self.threads = available_cpus() if threads is None else threads
        check_count("threads", self.threads, 1)
        self._label = f"{progress}: " if isinstance(progress, str) else ""
        hidden = not progress if isinstance(progress, bool) else None
        self._bar = tqdm(total=0, desc=self._label + "sampling", unit="sweep", leave=progress is True, disable=hidden)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._bar.close()

    def run(self, jobs: Sequence[Job], activity: str = "sampling") -> None:
        """Take each chain through its stages. Chains run side by side, which needs no waiting between colours."""
        monitor = _core.Monitor()
        workers = max(count for count in range(1, min(self.threads, len(jobs)) + 1) if len(jobs) % count == 0)
        threads_each = min(self.threads, 1024) // workers

        def work(chain: _core.Chain, stages: Sequence[_core.Stage]) -> None:
            for stage in stages:
                chain.run(stage, threads_each, monitor)

        before = self._bar.n
        self._bar.total = before + sum(stage.sweeps for _, stages in jobs for stage in stages)
        self._bar.set_description(self._label + activity, refresh=False)
        with ThreadPoolExecutor(workers) as executor:
            try:
                running = {executor.submit(work, *job) for job in jobs}
                while running:
                    done, running = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
                    self._bar.update(before + monitor.sweeps - self._bar.n)
                    for future in done:
                        future.result()
            finally:
                monitor.stop()
