"""Scheduled recalibration and valuation.

`values` has the shapes, `manage` what callers do, and `triggers` what storing a market does. Workers move `runs`
forward, through their `fits` and then their `reports`.
"""
