"""The error for faults that a user can mend."""

from collections.abc import Mapping
from typing import Any


class InputError(Exception):
    """A fault in a user's file, flag or config.

    The command line prints it without a traceback and exits with status 2.

    Args:
        where: The file or flag at fault.
        cause: What is wrong with it.
        remedy: What the user can do about it.
    """

    def __init__(self, where: object, cause: str, remedy: str) -> None:
        self.where = str(where)
        self.cause = cause
        self.remedy = remedy
        super().__init__(f"{where}: {cause.rstrip('.')}. {remedy.rstrip('.')}.")

    def __reduce__(self) -> tuple[Any, ...]:
        # Lets the error cross from a worker process.
        return type(self), (self.where, self.cause, self.remedy)


class TableError(InputError):
    """A fault in a table, which can show how the table was understood and how to read it.

    Args:
        options: The options of `trajax.read` that would mend it, in place of those given.
        rows: The table's first rows, as lines of text.
    """

    def __init__(
        self,
        where: object,
        cause: str,
        remedy: str,
        options: Mapping[str, Any] | None = None,
        rows: str = "",
    ) -> None:
        super().__init__(where, cause, remedy)
        self.options = dict(options or {})
        self.rows = rows

    def __str__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return self.message(options and f"These options would read it:\n  {options}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.where, self.cause, self.remedy, self.options, self.rows)

    def message(self, advice: str) -> str:
        """Puts the fault, the rows and `advice` below one another."""
        return "\n".join(filter(None, [super().__str__(), self.rows, advice]))
