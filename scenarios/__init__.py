"""The built-in scenarios and suites, and sample files."""

__all__: list[str] = []
