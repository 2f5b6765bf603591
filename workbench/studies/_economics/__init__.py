"""Capacitors that pay for themselves in saved losses."""
