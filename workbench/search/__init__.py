"""Genetic and swarm searches, repeats and progress. Knows no electricity."""
