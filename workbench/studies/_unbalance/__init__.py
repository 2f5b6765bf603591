"""Capacitors against voltage unbalance, after Santos (2015)."""
