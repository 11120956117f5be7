"""Intake of the data and labels that users bring."""
