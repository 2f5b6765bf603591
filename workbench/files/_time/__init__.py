"""Load and weather through time."""
