"""Runs and plant records, played again: verified, estimated, under another agent, or fitted."""
