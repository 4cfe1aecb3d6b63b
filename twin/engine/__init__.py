"""The machinery under `Twin`: the clock, the compiled kernel and its arrays, and the upsets' processes."""
