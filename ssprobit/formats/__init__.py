"""Saved files: plain dictionaries and arrays, with a format number."""
