"""The process around a command: its log, its threads, its scratch folder and its exit code."""

import io
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bids_lhmrpf.errors import UserError

INTERRUPTED, BROKEN_PIPE = 130, 141  # as a shell reports these signals
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

logger = logging.getLogger(__name__)


def run_command(
    command: Callable[[], int | None], *, verbosity: int = 0, nprocs: int | None = None, scratch: Path | None = None
) -> int:
    """Run ``command``, which does its own heavy imports, and return the exit code.

    ``scratch`` is a folder to work in when there is neither a writable home nor a temporary folder.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a level's name need not fit the locale
    with _logging(verbosity):
        try:
            with _thread_limit(nprocs), _matplotlib_folder(scratch):
                return command() or 0
        except UserError as error:
            logger.error("%s", error)
            return error.exit_code
        except MemoryError:
            logger.error("Out of memory. Ask for more, lower --nprocs, or analyse a smaller region.")
            return 1
        except KeyboardInterrupt:
            logger.error("Interrupted. Finished work is kept.")
            return INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the final flush fails again
            return BROKEN_PIPE


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        return prefix + super().format(record)


@contextmanager
def _logging(verbosity: int) -> Iterator[None]:
    package = logging.getLogger("bids_lhmrpf")
    handlers, level = package.handlers, package.level
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter("%(asctime)s %(message)s" if verbosity > 0 else None, "%H:%M:%S"))
    package.handlers = [handler]
    package.setLevel(logging.DEBUG if verbosity > 0 else logging.WARNING if verbosity < 0 else logging.INFO)
    try:
        yield
    finally:
        package.handlers = handlers
        package.setLevel(level)


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    earlier = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in earlier.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _thread_limit(nprocs: int | None) -> Iterator[None]:
    """One BLAS thread: the work is split over our own threads, each of which calls BLAS.

    That keeps the process within ``nprocs``, and the results the same at any value of it.
    The variables reach libraries that are not loaded yet, and threadpoolctl those that are.
    """
    if nprocs is None:
        yield
        return
    from threadpoolctl import threadpool_limits

    with _environment(**dict.fromkeys(_THREAD_VARIABLES, "1")), threadpool_limits(1):
        yield


@contextmanager
def _matplotlib_folder(scratch: Path | None) -> Iterator[None]:
    """Give matplotlib a private folder when it cannot write to its own, as under Apptainer."""
    with ExitStack() as stack:
        if "matplotlib" not in sys.modules and not all(map(_writable, _matplotlib_homes())):
            for parent in (None, scratch):
                with suppress(OSError):
                    if parent:
                        parent.mkdir(parents=True, exist_ok=True)
                    folder = tempfile.TemporaryDirectory(prefix=".matplotlib-", dir=parent, ignore_cleanup_errors=True)
                    stack.enter_context(_environment(MPLCONFIGDIR=stack.enter_context(folder)))
                    break
        yield


def _matplotlib_homes() -> list[Path]:
    if chosen := os.environ.get("MPLCONFIGDIR"):
        return [Path(chosen)]
    home = Path(os.environ.get("HOME") or os.devnull)
    bases = {"XDG_CONFIG_HOME": ".config", "XDG_CACHE_HOME": ".cache"}
    return [Path(os.environ.get(variable) or home / default, "matplotlib") for variable, default in bases.items()]


def _writable(folder: Path) -> bool:
    """Whether ``folder`` can be written to, or made."""
    nearest = next((path for path in (folder, *folder.parents) if os.access(path, os.F_OK)), None)
    return nearest is not None and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
