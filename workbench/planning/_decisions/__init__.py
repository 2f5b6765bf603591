"""What a problem may choose: a file for each decision."""
