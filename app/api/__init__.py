"""The HTTP layer: routes, access, limits and the rendering of errors."""
