"""Named columns, from files or DataFrames: their roles, their times and how they pair. Nothing here imports JAX."""
