"""Estimators, as processes in a twin and as functions on plain arrays."""

__all__: list[str] = []
