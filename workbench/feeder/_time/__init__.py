"""A feeder through time. OpenDSS steps the clock, and carries taps, banks and charge along."""
