"""Predictive control: on a neural model, and as a yardstick on the true one."""
