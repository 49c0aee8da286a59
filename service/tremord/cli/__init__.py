"""The command line. Commands import what they need when they run, so that `--help` is instant."""

import logging
import sys
import time
from importlib import import_module

import click

from tremord import __version__
from tremord.core.errors import UserError

_COMMANDS = ("demo", "init", "check", "run", "replay", "feed", "alarms", "families")
_NEED_POSIX = ("demo", "run")
"""The daemon locks its state folder, and takes signals, in ways that Windows lacks."""


class _Mistake(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Each command is the function of the same name in the module of the same name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"tremord.cli.{cmd_name}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except UserError as error:
            raise _Mistake(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="tremord")
@click.pass_context
def main(context: click.Context) -> None:
    """Detect weak tremor and small earthquakes on a seismic network."""
    if sys.platform == "win32" and context.invoked_subcommand in _NEED_POSIX:
        raise UserError(
            f"`tremord {context.invoked_subcommand}` does not run on Windows itself; use WSL or Docker"
        )
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ")
    logging.getLogger("tremord").setLevel(logging.INFO)
