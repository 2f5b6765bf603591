"""Many plans for one feeder, solved at once."""
