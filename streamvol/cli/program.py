"""The ``streamvol`` program: its table of commands, its messages and its exit status."""

import atexit
import gc
import io
import logging
import os
import sys
from importlib import import_module
from typing import Any

import click
from click.shell_completion import CompletionItem

from streamvol import __version__
from streamvol.errors import StreamvolError
from streamvol.text import choices, printable, quoted

log = logging.getLogger(__name__)

COMMANDS = {
    "run": "Forecast variance from a file, standard input or Kafka.",
    "joint": "Covariances, portfolio risk and a joint alarm, from run's records.",
    "serve": "Show a file or topic of records as a live page, with an API.",
    "demo": "Watch forecasts of a simulated feed; needs no broker.",
    "simulate": "Write seeded ticks, with their true variance.",
    "publish": "Put a file's ticks on a Kafka topic.",
    "fit": "Estimate a model's parameters from a file.",
    "diagnose": "Test whether a file's variance moves, and say what to run.",
    "backtest": "Rank models' forecasts of a file against EWMA.",
    "state": "Inspect saved state.",
}

_INTERRUPTED = 130  # The shell's exit status for SIGINT: 128 + 2.


class _StderrHandler(logging.Handler):
    """Logs to whatever `sys.stderr` is now, since a live display replaces it while it runs."""

    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        try:
            sys.stderr.write(f"{level}{printable(record.getMessage())}\n")
            sys.stderr.flush()
        except (OSError, AttributeError):
            _discard(2)  # With no one to read the messages, the records still matter.


def _discard(descriptor: int) -> None:
    """Point a file descriptor at the null device."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, descriptor)
    os.close(nowhere)


class _Program(click.Group):
    """The group of commands. It imports one only when called, and turns errors into a status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            command: click.Command = import_module(f"streamvol.cli.{cmd_name}").command
            return command
        if not ctx.resilient_parsing and not cmd_name.startswith("-"):
            ctx.fail(f"there is no command {quoted(cmd_name)}; {choices(cmd_name, COMMANDS)}")
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [name for name in COMMANDS if name.startswith(incomplete)]
        items = [CompletionItem(name, help=COMMANDS[name]) for name in names]
        return items + click.Command.shell_complete(self, ctx, incomplete)

    def invoke(self, ctx: click.Context) -> Any:
        logger, handler = logging.getLogger("streamvol"), _StderrHandler()
        level = logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except StreamvolError as error:
            for number, line in enumerate(str(error).split("\n")):
                click.echo(("" if number else "error: ") + printable(line), err=True)
            ctx.exit(error.exit_status)
        except BrokenPipeError:
            # The reader has all that it wanted, as with `| head`.
            _discard(1)
        except KeyboardInterrupt:
            ctx.exit(_INTERRUPTED)
        except MemoryError:
            log.error("out of memory")
            ctx.exit(1)
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)


@click.group(
    "streamvol",
    cls=_Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, "--version", prog_name="streamvol")
def program() -> None:
    """Real-time variance forecasts from streams of ticks."""


def main() -> None:
    """The entry point of the ``streamvol`` script."""
    # The collector's last pass over numba's objects would take a seventh of a short run.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may lack the letters of a key.
        sys.stdout.reconfigure(errors="backslashreplace")
    # On Windows, click would take an option's * or % for a file pattern or a variable.
    program(prog_name="streamvol", windows_expand_args=False)
