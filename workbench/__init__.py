from workbench.feeder._load import load, feeders
