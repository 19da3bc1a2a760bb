"""The `risbeam` command. Subcommands import what is heavy when they run, so that `--help` is quick."""

from __future__ import annotations

import warnings
from importlib import metadata
from typing import Any

import click

import risbeam
from risbeam.cli.arguments import as_meant
from risbeam.cli.channels import channels
from risbeam.cli.console import prepare_console
from risbeam.cli.doctor import doctor
from risbeam.cli.inspect import inspect, models
from risbeam.cli.profile import profile
from risbeam.cli.simulate import simulate
from risbeam.cli.solve import solve
from risbeam.cli.tune import tune
from risbeam.support.errors import InputError, is_out_of_memory, missing_extra
from risbeam.support.text import printable

EXTRAS = {"train": "train", "export": "export", "compile": "compile", "reproduce": "study"}
OPTIONAL_MODULES = {"torch", "onnx", "matplotlib", "pymanopt"}


class Commands(click.Group):
    """Adds the other packages' subcommands, and turns what a user can mend into one short message."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        prepare_console()  # before --help is printed
        return super().main(*arguments, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *metadata.entry_points(group="risbeam.commands").names})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands:
            return self.commands[cmd_name]
        return next((point.load() for point in metadata.entry_points(group="risbeam.commands", name=cmd_name)), None)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        return name, command, as_meant(command, arguments) if command else arguments

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
                return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException("\n".join(map(printable, str(error).split("\n")))) from error
        except ModuleNotFoundError as error:
            if (module := (error.name or "").split(".")[0]) not in OPTIONAL_MODULES:
                raise
            name = ctx.invoked_subcommand or ""
            extra = EXTRAS.get(name, "plot" if module == "matplotlib" else "study")
            raise click.ClickException(str(missing_extra(f"risbeam {name}", module, extra))) from error
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            cause = str(error).partition("\n")[0][:200] or "the sizes are too large for this machine"
            raise click.ClickException(f"out of memory: {cause}") from error


@click.group(
    cls=Commands,
    commands=[channels, doctor, inspect, models, profile, simulate, solve, tune],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(risbeam.__version__)
def main() -> None:
    """Pick a reconfigurable intelligent surface's phases and an access point's precoder.

    The exit status is 0 on success, 1 for bad input or a failed check, and 2 for a wrong or missing option. It is 3 if
    `profile` passes --max-misses, and 130 if `train` is stopped by Ctrl-C. SIGTERM and SIGHUP give 143 and 129.
    """
