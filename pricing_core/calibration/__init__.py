"""Fitting a model to the quotes of a market."""
