"""The method of Santos (2015) for capacitors against unbalance."""
