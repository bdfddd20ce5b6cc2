"""Trades, and their values from what a model answers."""
