"""Controllers. Each is found by name; see docs/controllers.md."""

__all__: list[str] = []
