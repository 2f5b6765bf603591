"""Tables as people save them, and the balanced feeders that they describe."""
