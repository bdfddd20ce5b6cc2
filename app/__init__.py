"""The Tranchery service: HTTP routes, use cases, the Redis store and the command line."""

__version__ = "0.2.0"
