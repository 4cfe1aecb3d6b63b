"""Scenarios × agents × estimators × seeds, on local processes or a cluster, with honest statistics."""
