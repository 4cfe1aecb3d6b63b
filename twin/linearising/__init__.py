"""A scenario's plant as a linear model: `twin.linearise`."""
