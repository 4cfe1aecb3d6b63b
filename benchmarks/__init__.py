"""Speed and many-seed studies. Run one from the project's root as `python -m benchmarks.NAME`."""
