"""The commands that talk to a running service: `import`, `calibrate`, `price` and `risk`."""

import typer

from app.cli.client import calculating, importing


def register(cli: typer.Typer) -> None:
    panel = "Against a running service"
    cli.command("import", rich_help_panel=panel)(importing.import_)
    for command in (calculating.calibrate, calculating.price, calculating.risk):
        cli.command(rich_help_panel=panel)(command)
