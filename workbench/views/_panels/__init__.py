"""The panels, and the frame that they share. Only widgets that ipywidgets 7 and 8 both have."""
