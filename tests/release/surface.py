"""What a caller can rely on, read from whichever Tranchery is imported: names, arguments, flags and settings."""

import inspect

import typer
from pydantic import BaseModel

import pricing_core
from app.cli.main import cli
from app.settings import Settings

_PLAIN = (type(None), bool, int, float, str)
_MACHINE_DEFAULTS = ("data_dir", "threads")


def _arguments(function):
    """Each argument as [name, kind, whether it is required, its default if that is a plain value]."""
    return [
        [name, p.kind.name, p.default is p.empty, p.default if type(p.default) in _PLAIN else None]
        for name, p in inspect.signature(function).parameters.items()
        if name not in ("self", "cls")
    ]


def _own_members(cls):
    classes = [base for base in cls.__mro__ if base.__module__.startswith("pricing_core")]
    return sorted({name for base in classes for name in vars(base) if not name.startswith(("_", "model_"))})


def _described(value):
    if inspect.isfunction(inspect.unwrap(value)):
        return {"arguments": _arguments(value)}
    if not inspect.isclass(value):
        return {}
    if issubclass(value, BaseModel):
        return {"fields": {name: field.is_required() for name, field in value.model_fields.items()}}
    return {"arguments": _arguments(value.__init__), "members": _own_members(value)}


def names():
    public = {name: getattr(pricing_core, name) for name in pricing_core.__all__}
    public |= {f"MODELS[{name}]": cls for name, cls in pricing_core.MODELS.items()}
    public |= {f"samples.{name}": getattr(pricing_core.samples, name) for name in ("load", "load_all", "names")}
    return {name: _described(value) for name, value in public.items()}


def flags():
    """For each command: its positional arguments in order, its options, and which of either are required."""
    return {
        name: {
            "positional": [p.name for p in command.params if p.param_type_name == "argument"],
            "options": sorted(o for p in command.params if p.param_type_name == "option" for o in p.opts),
            "required": sorted(p.name for p in command.params if p.required),
        }
        for name, command in typer.main.get_command(cli).commands.items()
    }


def settings():
    """Each setting's default, where that does not depend on the machine."""
    return {
        name: None if name in _MACHINE_DEFAULTS or type(field.default) not in _PLAIN else field.default
        for name, field in Settings.model_fields.items()
    }
