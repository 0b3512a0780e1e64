"""Errors that the user can mend. Each message names the file, the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class UserError(Exception):
    """Printed by the commands with no traceback; they then exit with ``exit_code``."""

    exit_code = 1
    parts: tuple["UserError", ...] = ()  # of an error that lists several problems


class UsageError(UserError, ValueError):
    """The options contradict each other, or leave a choice open."""

    exit_code = 2


class DataError(UserError, ValueError):
    """An input exists but is malformed, inconsistent or past a limit."""

    exit_code = 65


class MissingInputError(UserError):
    """An input is absent, or the selection matches nothing."""

    exit_code = 66


class OutputError(UserError):
    """The output cannot be written, or belongs to another analysis."""

    exit_code = 73


class Problems:
    """Collects errors from independent checks, so that the user sees all of them at once."""

    def __init__(self) -> None:
        self._errors: list[UserError] = []

    def __bool__(self) -> bool:
        return bool(self._errors)

    def add(self, error: UserError) -> None:
        for part in error.parts or (error,):
            if all(str(part) != str(seen) for seen in self._errors):
                self._errors.append(part)

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Record a ``UserError`` raised in the block, and carry on after it."""
        try:
            yield
        except UserError as error:
            self.add(error)

    def raise_any(self) -> None:
        """Raise one error, of the first one's kind, that lists every problem."""
        if len(self._errors) == 1:
            raise self._errors[0]
        if self._errors:
            lines = ["- " + str(error).replace("\n", "\n  ") for error in self._errors]
            combined = type(self._errors[0])("\n".join([f"{len(lines)} problems:", *lines]))
            combined.parts = tuple(self._errors)
            raise combined
