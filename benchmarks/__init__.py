"""Speed and memory, each beside its peer or baseline. `python -m benchmarks` runs them all."""
