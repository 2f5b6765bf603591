"""Limits: as standards and users state them, and as they apply to one feeder."""
