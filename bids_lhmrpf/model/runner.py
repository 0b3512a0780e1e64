"""Runs chains in worker threads, while the calling thread shows progress and waits for Ctrl-C."""

import logging
import math
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from types import TracebackType
from typing import Self

from tqdm import tqdm

from bids_lhmrpf import _core
from bids_lhmrpf.cpus import available_cpus
from bids_lhmrpf.model.options import check_count
from bids_lhmrpf.model.parallel import THREADS

logger = logging.getLogger(__name__)

LOG_EVERY = 30  # seconds
_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} sweeps in {elapsed}, about {remaining} to go"

Job = tuple[_core.Chain, Sequence[_core.Stage]]
Progress = bool | str | None


class Runner:
    """``progress`` is True for a bar, False for none, None for one on a terminal, or a label for that bar.

    Where a bar is allowed but there is no terminal, a long fit logs a line now and then instead.
    """

    def __init__(self, threads: int | None, progress: Progress) -> None:
        self.threads = available_cpus() if threads is None else threads
        check_count("threads", self.threads, 1)
        self._label = f"{progress}: " if isinstance(progress, str) else ""
        hidden = not progress if isinstance(progress, bool) else None
        self._bar = tqdm(
            total=0, desc=self._label + "sampling", leave=progress is True, disable=hidden, bar_format=_BAR, smoothing=0
        )
        self._logs = progress is not False and self._bar.disable
        self._began = self._last_logged = time.monotonic()
        self._done, self._total, self._nodes = 0.0, 0.0, 1

    def expect(self, sweeps: float, nodes: int, activity: str) -> None:
        """Say how many sweeps of a region of so many nodes are to come in all, so that one bar can span them."""
        self._total, self._nodes = sweeps, nodes
        self._show(self._done, activity)

    def __enter__(self) -> Self:
        self._shared = THREADS.set(self.threads)
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        THREADS.reset(self._shared)
        self._bar.close()

    def run(self, jobs: Sequence[Job], activity: str = "sampling", nodes: int | None = None) -> None:
        """Take each chain through its stages. Chains run side by side, which needs no waiting between colours.

        ``nodes`` is the size of their fields, if ``expect`` was called.
        """
        monitor = _core.Monitor()
        workers = max(count for count in range(1, min(self.threads, len(jobs)) + 1) if len(jobs) % count == 0)
        threads_each = min(self.threads, 1024) // workers

        def work(chain: _core.Chain, stages: Sequence[_core.Stage]) -> None:
            for stage in stages:
                chain.run(stage, threads_each, monitor)

        before, weight = self._done, nodes / self._nodes if nodes else 1
        end = before + weight * sum(stage.sweeps for _, stages in jobs for stage in stages)
        self._total = max(self._total, end)
        with ThreadPoolExecutor(workers) as executor:
            try:
                running = {executor.submit(work, *job) for job in jobs}
                while running:
                    done, running = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
                    self._show(before + weight * monitor.sweeps, activity)
                    for future in done:
                        future.result()
            finally:
                monitor.stop()

    def finish(self) -> None:
        """Fill the bar, if less was needed than expected."""
        self._show(self._total, "sampling")

    def _show(self, done: float, activity: str) -> None:
        self._done, self._bar.total = done, math.ceil(self._total)
        self._bar.set_description(self._label + activity, refresh=False)
        self._bar.update(min(math.ceil(done), self._bar.total) - self._bar.n)
        now = time.monotonic()
        if self._logs and done and now - self._last_logged >= LOG_EVERY:
            self._last_logged, left = now, (now - self._began) * (self._total / done - 1)
            share = 100 * done / self._total
            logger.info("%s%s: %.0f%% done, about %s to go", self._label, activity, share, tqdm.format_interval(left))
