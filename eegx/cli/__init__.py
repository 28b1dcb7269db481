"""The `eegx` command. Nothing here imports the scientific stack before a command runs."""

import errno
import importlib
import pkgutil
import warnings
from typing import Any

import click

from eegx._version import __version__
from eegx.cli import commands
from eegx.errors import EegxError, EegxWarning

_OS_REMEDIES = {
    errno.ENOSPC: "Free some disk space, then run the same command again.",
    errno.EACCES: "Check the permissions, or choose another path.",
    errno.EROFS: "Choose a path that can be written to.",
}


class _Commands(click.Group):
    """Each module of `eegx.cli.commands` is one command. A user's mistake ends in one message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{commands.__name__}.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        show_other = warnings.showwarning
        said = set()

        def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            if not issubclass(category, EegxWarning):
                show_other(message, category, *rest, **named)
            elif str(message) not in said:
                said.add(str(message))
                click.echo(f"Warning: {message}", err=True)

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", EegxWarning)
                warnings.showwarning = show
                return super().invoke(ctx)
        except EegxError as error:
            raise click.ClickException(str(error)) from error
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
