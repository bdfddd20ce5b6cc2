"""The base of every calculation's answer, and how it shows itself in a notebook."""

import importlib
from typing import Any, ClassVar

from pricing_core import plots, tables
from pricing_core.cautions import Warned
from pricing_core.errors import Unsupported
from pricing_core.values import Frozen

_ROWS_SHOWN, _COLUMNS_SHOWN = 8, 8
_HEADLINE = (
    *("id", "horizon", "attach_pct", "detach_pct", "upfront_pct", "par_spread_bp", "price_bp", "pv", "total", "cs01"),
    *("base_correlation", "delta", "market", "model", "error"),
)


class Tabular(Frozen):
    """A result that is mostly one table."""

    route: ClassVar[str]
    """The last part of the route that answers with it, which is its key in `tables` and `plots`."""

    def to_frame(self, layout: tables.Layout = "wide") -> Any:
        """The result as a pandas data frame, with the rows of its CSV.

        Args:
            layout: `tidy` gives risk a row for each figure, and a fit a row for each parameter.

        Returns:
            A `DataFrame`. Its `attrs["warnings"]` has every warning.
        """
        frame = _optional("pandas").DataFrame(tables.rows_of(self.route, self._fields(), layout))
        frame.attrs["warnings"] = [str(warning) for warning in self._warnings()]
        return frame

    def plot(self, axes: Any = None) -> Any:
        """Draw a skew, a fit's errors, loss distributions, a P&L's steps, or the days behind a value at risk.

        Args:
            axes: The matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        if self.route not in plots.PLOTS:
            raise Unsupported(f"A {type(self).__name__} has no plot of its own. Use to_frame().plot().")
        axes = axes or _optional("matplotlib.pyplot").subplots(layout="constrained")[1]
        plots.PLOTS[self.route](self._fields(), axes)
        return axes

    def __repr__(self) -> str:
        rows = tables.rows_of(self.route, self._fields())
        shown = rows[:_ROWS_SHOWN]
        names = list(dict.fromkeys(name for row in shown for name, value in row.items() if value is not None))
        headline = [name for name in _HEADLINE if name in names]
        columns = [
            [name, *(_cell(row.get(name)) for row in shown)] for name in (headline if len(headline) > 2 else names)
        ]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns[:_COLUMNS_SHOWN]]
        title = f"{type(self).__name__}: {len(rows)} row{'s' * (len(rows) != 1)}; to_frame() has every figure"
        lines = ["  ".join(cells) for cells in zip(*padded, strict=True)]
        return "\n".join([title, *lines, *(f"Warning: {warning}" for warning in self._warnings()[:_ROWS_SHOWN])])

    __str__ = __repr__

    def _fields(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    def _warnings(self) -> tuple[str, ...]:
        return ()


class Report(Warned, Tabular):
    """What a calculation answers."""

    assumed: tuple[str, ...] | None = None
    """What the request left out and the index catalogue filled in, as sentences."""

    def _warnings(self) -> tuple[str, ...]:
        rows = [row for row in getattr(self, "results", ()) if isinstance(row, Warned)]
        return tuple(dict.fromkeys(warning for each in (self, *rows) for warning in each.warnings or ()))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{round(value, 8) + 0.0:.5g}"
    return "" if value is None else str(value)[:24]


def _optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f'This needs {module.partition(".")[0]}. In a clone, run: pip install ".[notebook]"'
        ) from None
