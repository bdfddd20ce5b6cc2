"""The service's name for a JSON object. It is not in `pricing_core`, which the command line would be slow to load."""

from typing import Any

Document = dict[str, Any]
