"""A twin beside a running plant, which it reads and never writes to."""
