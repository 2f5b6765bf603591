"""Reconfiguration: which switches to open, after García Cabezas (2007)."""
