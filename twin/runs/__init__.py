"""Run files: `schema` says what they hold, `writer` and `recorder` make them, `store` and `reader` open them."""
