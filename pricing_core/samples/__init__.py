"""Real iTraxx and CDX quote sets from 2004 to 2010, as printed in the papers that each one's `source` credits."""

from importlib.resources import files

from pricing_core.market.inputs import Market


def names() -> list[str]:
    """The samples' names, such as `itraxx-europe-s6-2007-01-30`."""
    return sorted(path.name.removesuffix(".json") for path in files(__name__).iterdir() if path.name.endswith(".json"))


def load(name: str) -> Market:
    return Market.model_validate_json(files(__name__).joinpath(f"{name}.json").read_bytes())


def load_all() -> list[Market]:
    return [load(name) for name in names()]
