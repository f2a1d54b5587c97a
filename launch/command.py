"""What all commands share: flags, help, warnings on standard error, and exit statuses."""

import atexit
import functools
import gc
import logging
import os
import shlex
import signal
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from absl import flags

from trajax.errors import InputError, TableError

_HELP_WIDTH = 100
_HELP_INDENT = " " * 6

# Importing and tracing make millions of objects that stay. Python's 700 has it search them often.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class Command:
    """A script's flags and its `run` function.

    Each has FlagValues of its own, so that one process can run several commands.

    Args:
        usage: The text with which `--help` begins.
        overrides: A prefix such as "config". Arguments like `--config.KEY=VALUE` are then not
            flags, and are gathered in `self.overrides`.
    """

    def __init__(self, name: str, usage: str, *, overrides: str | None = None) -> None:
        self.name = name
        self.usage = usage
        self.flags = flags.FlagValues()
        self.overrides: dict[str, str] = {}
        self._prefix = overrides and f"--{overrides}."
        self._required: list[str] = []
        self._run: Callable[[Any], None]

    def flag(
        self,
        define: Callable[..., Any],
        name: str,
        default: Any,
        *rest: Any,
        required: bool = False,
        **options: Any,
    ) -> None:
        """Adds a flag through one of absl's `DEFINE_` functions."""
        define(name, default, *rest, flag_values=self.flags, **options)
        if required:
            self._required.append(name)

    def runs(self, run: Callable[[Any], None]) -> Callable[[Any], None]:
        """Marks the function that takes the parsed flags and does the work."""
        self._run = run
        return run

    def main(self, arguments: Sequence[str] | None = None) -> None:
        """Parses the arguments and runs. A user's mistake gives one message and status 2."""
        arguments = sys.argv[1:] if arguments is None else arguments
        if {"-h", "--help"} & set(arguments):
            print(self._help())
            return
        _log_to_stderr()
        collect_garbage_less_often()
        try:
            self._parse(arguments)
            self._run(self.flags)
        except TableError as error:
            _fail(error.message(self._mended_command(error.options)))
        except InputError as error:
            _fail(str(error))
        except InterruptedError as stop:
            print(f"{stop} The same command goes on from there.", file=sys.stderr)
            sys.exit(128 + signal.SIGTERM)
        except BrokenPipeError:
            sys.exit(141)  # What a shell reports for SIGPIPE.
        except OSError as error:
            where = error.filename or f"trajax {self.name}"
            remedy = "Check the path, its permissions and the free disk space"
            _fail(f"{where}: {error.strerror or error}. {remedy}.")
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            sys.exit(130)  # What a shell reports for SIGINT.

    def _parse(self, arguments: Sequence[str]) -> None:
        where = f"trajax {self.name}"
        remedy = f"See `trajax {self.name} --help`"
        self.flags.unparse_flags()
        flag_arguments = self._take_overrides(arguments)
        try:
            _, *extra = self.flags([where, *flag_arguments])
        except flags.Error as error:
            raise InputError(where, str(error), remedy) from error
        if extra:
            raise InputError(where, f"{extra[0]!r} belongs to no flag", remedy)

        for name in self.flags:
            self.flags[name].value = _expand_home(self.flags[name].value)
        missing = [f"--{name}" for name in self._required if _is_empty(self.flags[name].value)]
        if missing:
            raise InputError(where, f"{' and '.join(missing)} must be given", remedy)

    def _take_overrides(self, arguments: Sequence[str]) -> list[str]:
        """Moves the overrides into `self.overrides`, and returns the other arguments."""
        self.overrides = {}
        others = []
        remaining = iter(arguments)
        for argument in remaining:
            if self._prefix and argument.startswith(self._prefix):
                key, has_value, value = argument.removeprefix(self._prefix).partition("=")
                self.overrides[key] = value if has_value else next(remaining, "")
            else:
                others.append(argument)
        return others

    def _mended_command(self, options: Mapping[str, Any]) -> str:
        """Writes this command again for a shell, with options of `trajax.read` as its flags."""
        if not options or not all(name in self.flags for name in options):
            return ""
        kept = [name for name in self.flags if self.flags[name].present and name not in options]
        words = ["trajax", self.name, *(self.flags[name].serialize() for name in kept)]
        for name, value in options.items():
            if isinstance(value, Mapping):
                value = ",".join(f"{key}={meaning}" for key, meaning in value.items())
            words.append(f"--{name}={value}")
        return f"This command would read it:\n  {shlex.join(words)}"

    def _help(self) -> str:
        lines = [self.usage.strip(), "", "Flags:"]
        wrapper = textwrap.TextWrapper(
            _HELP_WIDTH, initial_indent=_HELP_INDENT, subsequent_indent=_HELP_INDENT
        )
        for name in self.flags:
            flag = self.flags[name]
            note = ""
            if name in self._required:
                note = " (required)"
            elif flag.default not in (None, "", [], False):
                note = f" (default: {flag.default})"
            lines.append(f"  --{name}{note}")
            lines.append(wrapper.fill(flag.help or ""))
        return "\n".join(lines)


def _expand_home(value: Any) -> Any:
    """Expands a leading ~ in a flag's value, since a shell leaves the one in --out=~/runs alone."""
    if isinstance(value, list):
        return [_expand_home(item) for item in value]
    if isinstance(value, str) and (value == "~" or value.startswith("~/")):
        return os.path.expanduser(value)
    return value


def _is_empty(value: Any) -> bool:
    return value in (None, "", [""])


class _StandardError(logging.Handler):
    """Looks the stream up for each message, since a progress bar replaces it while it runs."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


@functools.cache
def collect_garbage_less_often() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Python would search them all once more as it ends.


def _log_to_stderr() -> None:
    logger = logging.getLogger("trajax")
    logger.handlers = [_StandardError()]
    logger.setLevel(logging.INFO)
    logger.propagate = False


def _fail(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)
