"""PV hosting capacity: at given buses, bus by bus, over rooftops, and over time."""
