"""Each module measures one target against a baseline in the same run: `python -m benchmarks.NAME`."""
