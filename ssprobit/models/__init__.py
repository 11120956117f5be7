"""One file for each ready-made model."""
