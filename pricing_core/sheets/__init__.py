"""Spreadsheets in and out. Nothing here knows of HTTP or Redis.

A file becomes sheets of cells (`files`), a sheet becomes tables (`layout`, `runs`, `columns`), a table becomes entries
(`quotes`, `names`, `rates`, `option_quotes`, `facts`), and the entries of all files become markets (`grouping`,
`markets`). `reader` runs the steps, and `vocabulary.toml` holds the words. `writer` turns a market back into a sheet.
"""

import os
import warnings
from pathlib import Path
from typing import Any

from pricing_core.market.inputs import Market
from pricing_core.sheets.cells import SheetError

__all__ = ["SheetError", "SheetNote", "read_markets"]


class SheetNote(UserWarning):
    """Something in a sheet was left out, or taken for granted."""


def read_markets(*files: str | os.PathLike[str] | bytes, **options: Any) -> list[Market]:
    """The markets in spreadsheets or pasted runs, by index, series and date.

    Args:
        files: Paths or contents. All are parts of the same markets.
        options: Those of an import, such as `rate` or `date_order`.

    Returns:
        The markets. Whatever is ambiguous or missing raises `SheetError`, and notes come as `SheetNote` warnings.

    >>> run = b"iTraxx Main S44 5Y 18-Feb-26 ref 53\\n0-3 26.00/26.30 7.4x"
    >>> with warnings.catch_warnings(action="ignore"):
    ...     (market,) = read_markets(run, rate=0.023)
    >>> market.index, market.tranche_quotes[0].upfront_pct
    ('itraxx-europe', 26.15)
    """
    # Imported here, so that the library loads the readers of workbooks only for those who use them.
    from pricing_core.sheets.options import ImportOptions
    from pricing_core.sheets.reader import Upload, read_files

    uploads = [
        Upload("", one) if isinstance(one, bytes) else Upload(Path(one).name, Path(one).read_bytes()) for one in files
    ]
    understood = read_files(uploads, ImportOptions(**options))
    missing = {
        cause: None
        for draft in understood.drafts
        for option, cause in draft.missing.items()
        if option not in ("index", "series")
    }
    if missing:
        raise SheetError("", " ".join(missing).rstrip("."))
    for note in understood.notes:
        warnings.warn(note, SheetNote, stacklevel=2)
    return [Market.model_validate(draft.document) for draft in understood.drafts]
