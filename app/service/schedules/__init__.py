"""Scheduled recalibration: `values` has the shapes, `manage` what callers do, and `runs` what workers do."""
