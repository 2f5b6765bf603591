"""Reads what a compiled circuit is made of."""
