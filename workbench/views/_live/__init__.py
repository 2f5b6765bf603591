"""The live map, and the other widgets that have JavaScript of their own."""
