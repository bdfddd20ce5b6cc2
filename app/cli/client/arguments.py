"""The flags that the client commands share, and the request fields that they stand for."""

import json
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from app.documents import Document

DEFAULT_URL = "http://127.0.0.1:8000"

Url = Annotated[
    str, typer.Option(envvar="TRANCHERY_URL", help="The service. Its key, if any, is read from TRANCHERY_API_KEY.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the service's answer, or its error, as JSON.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print the answer as CSV.")]
Timeout = Annotated[float | None, typer.Option(min=0, help="Stop waiting after this many seconds; the job goes on.")]
MarketName = Annotated[
    str, typer.Argument(metavar="MARKET", help="INDEX/SERIES/DATE; INDEX/SERIES for the latest; or a JSON file.")
]
SetName = Annotated[str | None, typer.Option("--name", help="The parameter set's name; by default the model's type.")]
Paths = Annotated[int | None, typer.Option(help="Paths of a simulation.")]
Seed = Annotated[int | None, typer.Option(help="Seed of a simulation.")]

_REFERENCE = re.compile(r"([\w.-]+)/(\d{1,4})(?:/([\w-]+))?", re.ASCII)
_TRANCHE = re.compile(r"(\d+(?:\.\d+)?)%?[-–](\d+(?:\.\d+)?)%?", re.ASCII)


def given(**fields: Any) -> Document:
    return {name: value for name, value in fields.items() if value is not None}


def read_json(path: Path, flag: str) -> Any:
    try:
        return json.loads(sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes())
    except OSError as error:
        raise typer.BadParameter(f"cannot read {path}: {error.strerror}", param_hint=flag) from None
    except ValueError as error:
        raise typer.BadParameter(f"{path} is not JSON: {error}", param_hint=flag) from None


def market_of(text: str) -> Any:
    if match := _REFERENCE.fullmatch(text):
        return {"index": match[1], "series": int(match[2]), "date": match[3] or "latest"}
    if text == "-" or Path(text).is_file():
        return read_json(Path(text), "MARKET")
    raise typer.BadParameter(f"{text!r} is neither a file nor like itraxx-europe/6/2007-01-30", param_hint="MARKET")


def parameters_of(pairs: list[str] | None, flag: str) -> Document | None:
    """`NAME=VALUE` pairs, where a value is JSON or else text."""
    parameters = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise typer.BadParameter(f"{pair!r} should read NAME=VALUE", param_hint=flag)
        try:
            parameters[name] = json.loads(text)
        except ValueError:
            parameters[name] = text
    return parameters or None


def contract_of(text: str) -> Document:
    if text.lower() == "index":
        return {"type": "index"}
    if match := _TRANCHE.fullmatch(text):
        return {"type": "tranche", "attach_pct": float(match[1]), "detach_pct": float(match[2])}
    raise typer.BadParameter(f"{text!r} should be a tranche in percent, such as 3-6, or index", param_hint="TRANCHES")
