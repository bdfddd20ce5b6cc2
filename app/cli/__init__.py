"""The `tranchery` command."""
