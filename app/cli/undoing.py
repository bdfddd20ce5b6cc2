"""`tranchery withdraw`, `restore`, `make-current` and `history`, against a running service."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.client.arguments import DEFAULT_URL, AsJson, Url

if TYPE_CHECKING:
    from app.cli.client.connection import Connection

_HELP = "A market as INDEX/SERIES/DATE, a parameter set as INDEX/SERIES/DATE/NAME, or a book as books/NAME."
_NAME = r"[A-Za-z0-9][\w. -]*"
_MARKET = rf"{_NAME}/\d+/\d{{4}}-\d\d-\d\d"
_ROUTES = {rf"books/{_NAME}": "/v1/", _MARKET: "/v1/markets/", rf"{_MARKET}/{_NAME}": "/v1/parameter-sets/"}

Stored = Annotated[str, typer.Argument(metavar="WHAT", help=_HELP)]


def withdraw(what: Stored, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Take a market, a parameter set or a book out of use. Its versions are kept."""
    _connect(url, as_json).send("DELETE", _route(what))
    history(what, url, as_json)


def restore(what: Stored, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Put back into use what was withdrawn."""
    _connect(url, as_json).send("POST", f"{_route(what)}/restore")
    history(what, url, as_json)


def make_current(
    what: Annotated[str, typer.Argument(metavar="SET", help="A parameter set as INDEX/SERIES/DATE/NAME.")],
    version: Annotated[int, typer.Argument(help="The version that pricing is to use.")],
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Let pricing use another version of a parameter set."""
    if not (route := _route(what)).startswith("/v1/parameter-sets/"):
        raise typer.BadParameter(f"{what!r} is not like cdx-na-ig/45/2026-02-18/base_correlation", param_hint="SET")
    _connect(url, as_json).send("POST", f"{route}/current", json={"version": version})
    history(what, url, as_json)


def history(what: Stored, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Show who has withdrawn or restored something, or chosen its version."""
    from app.cli.client.tables import printable

    response = _connect(url, as_json).send("GET", f"{_route(what)}/history")
    if as_json:
        print(response.text)
        return
    found = response.json()
    if "version_in_use" in found:
        standing = f"version {found['version_in_use']} of {found['versions']} is in use"
    else:
        standing = f"{'withdrawn' if found['withdrawn'] else 'not in use'}; versions kept: {found['versions']}"
    print(printable(f"{found['key']}: {standing}"))
    for change in found["changes"]:
        action = f"version {change['version']} made current" if "version" in change else change["action"]
        print(printable(f"  {change['at']}  {action} by {change['by']}"))


def _route(what: str) -> str:
    for form, route in _ROUTES.items():
        if re.fullmatch(form, what, re.ASCII):
            return route + what
    raise typer.BadParameter(f"{what!r} is none of these. {_HELP}", param_hint="WHAT")


def _connect(url: str, as_json: bool) -> "Connection":
    from app.cli.client.connection import Connection

    return Connection(url, as_json=as_json)
