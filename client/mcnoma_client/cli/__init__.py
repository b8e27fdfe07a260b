"""The ``mcnoma`` command. Each subcommand imports what is slow only when it runs."""

import sys

import typer

from mcnoma import InvalidInputError, McnomaError
from mcnoma_client.cli import allocate, audit, demo, emulate, figures, health, loadtest, serve
from mcnoma_client.cli.display import say

app = typer.Typer(
    help="Schedule a downlink multicarrier NOMA cell, with a proved gap on every answer.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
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
    app.command()(_command)


def main() -> None:
    """Exit 0 when done, 1 when a check failed or the run could not finish, 2 on bad input."""
    try:
        app(prog_name="mcnoma")
    except McnomaError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InvalidInputError) else 1)
