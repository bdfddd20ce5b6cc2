"""The one name for a JSON object. This module imports nothing of the service, so any part may use it."""

from typing import Any

Document = dict[str, Any]
