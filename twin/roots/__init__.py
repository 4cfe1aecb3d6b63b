"""The search behind `twin.math.solve`, written once for numbers, arrays and symbols."""
