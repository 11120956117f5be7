"""Formulas: their text, their columns, and their terms on any rows."""
