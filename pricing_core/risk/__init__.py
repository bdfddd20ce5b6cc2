"""Sensitivities and tail measures."""
