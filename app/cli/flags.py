"""A flag for every setting."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from app.settings import Settings, load_settings


def with_settings(*shown_first: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace a command's first argument, its `Settings`, with flags. The rarer ones get a panel of their own."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            command(load_settings(**{name: given.pop(name) for name in Settings.model_fields}), **given)

        own = list(inspect.signature(command).parameters.values())[1:]
        parameters = [*own, *(_flag(name, name in shown_first) for name in Settings.model_fields)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _flag(name: str, is_common: bool) -> inspect.Parameter:
    """It passes its text on, so that a flag is read exactly as the variable is."""
    field = Settings.model_fields[name]
    default = field.default
    shown = f"{default:g}" if isinstance(default, float) else str(default) if isinstance(default, int | str) else False
    option = typer.Option(
        help=field.description,
        metavar="N" if isinstance(default, int | float) else "TEXT",
        show_default=shown,
        rich_help_panel=None if is_common else "Further settings",
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )
