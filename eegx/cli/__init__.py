"""The `eegx` command. Nothing here imports the scientific stack before a command runs."""

import codecs
import errno
import gc
import importlib
import io
import pkgutil
import sys
import warnings
from typing import Any

import click

from eegx._version import __version__
from eegx.cli import commands
from eegx.errors import EegxError, EegxWarning

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_OS_REMEDIES = {
    errno.ENOSPC: "Free some disk space, then run the same command again.",
    errno.EACCES: "Check the permissions, or choose another path.",
    errno.EROFS: "Choose a path that can be written to.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}
_PLAIN_SIGNS = {
    "×": "x",
    "−": "-",
    "–": "-",
    "µ": "u",
    "±": "+/-",
    "≥": ">=",
    "≤": "<=",
    "…": "...",
    "→": "->",
}


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    """What to print for a character that the console's code page lacks."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _PLAIN_SIGNS.get(character) or ascii(character)[1:-1], error.start + 1


class _Commands(click.Group):
    """Each module of `eegx.cli.commands` is one command. A user's mistake ends in one message."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        # On Windows, redirected output is in a legacy code page such as cp1252 or cp936.
        codecs.register_error("eegx.plain", _spell_plainly)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
                stream.reconfigure(errors="eegx.plain")
        # Imports and task graphs make millions of lasting objects, which the collector would visit in vain.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        return super().main(*arguments, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{commands.__name__}.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        show_other = warnings.showwarning
        shown = set()

        def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            if not issubclass(category, EegxWarning):
                show_other(message, category, *rest, **named)
            elif str(message) not in shown:
                shown.add(str(message))
                click.echo(f"Warning: {message}", err=True)

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", EegxWarning)
                warnings.showwarning = show
                return super().invoke(ctx)
        except EegxError as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException(
                f"There is not enough memory. {f'{error}. ' if str(error) else ''}"
                "Use fewer --workers, or select fewer subjects, channels or features."
            ) from error
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            remedy = _OS_REMEDIES.get(error.errno or 0, "Check the path, then run the command again.")
            raise click.ClickException(f"{cause}. {remedy}") from error


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="eegx")
def main() -> None:
    """Convert EEG emotion datasets, compute features and evaluate models.

    The usual order is convert, features, evaluate. `eegx demo` runs all three on simulated data.
    """
