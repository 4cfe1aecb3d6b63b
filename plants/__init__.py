"""The built-in plants. Each is found by name."""

__all__: list[str] = []
