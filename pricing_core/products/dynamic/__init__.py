"""Trades whose value depends on future states, and so needs a model with a lattice."""
