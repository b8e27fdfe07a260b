"""The ``mcnoma`` command's subcommands. Each imports what is slow only when it runs."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import mcnoma
from mcnoma_client.cli import allocate, audit, demo, emulate, figures, health, loadtest, serve


class _BareSwitches:
    """Leaves the help's type column empty for a switch, which takes no value."""

    def get_params(self, context: Any) -> list[Any]:
        params: list[Any] = super().get_params(context)  # type: ignore[misc]
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""
        return params


class _Command(_BareSwitches, TyperCommand):
    pass


class _Group(_BareSwitches, TyperGroup):
    pass


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mcnoma {mcnoma.__version__}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Schedule a downlink multicarrier NOMA cell, with a proved gap on every answer."""


app = typer.Typer(
    cls=_Group,
    callback=_root,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    serve.serve,
    demo.demo,
    allocate.allocate,
    audit.audit,
    figures.figures,
    emulate.emulate,
    loadtest.loadtest,
    health.health,
):
    app.command(cls=_Command)(_command)
