"""MATPOWER cases, read as data: no code is run."""
