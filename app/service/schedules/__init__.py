"""Scheduled recalibration and valuation.

`values` has the shapes, and `manage` what callers do. Workers move `runs` forward, through their `fits` and then their
`reports`. The runs that storing a market opens are in `app.service.market_runs`.
"""
