"""The commands that talk to a running service."""

import typer

from app.cli.client import books, calculating, importing, listing


def register(cli: typer.Typer) -> None:
    quotes = "Quotes and prices, on a running service"
    cli.command("import", rich_help_panel=quotes)(importing.import_)
    for panel, commands in {
        quotes: (calculating.structure, calculating.calibrate, calculating.price, calculating.risk),
        "Books": (books.book, books.value, books.pnl, books.cash_flows, books.var),
        "What is stored": (listing.markets, listing.sets, listing.books, listing.jobs),
    }.items():
        for command in commands:
            cli.command(rich_help_panel=panel)(command)
