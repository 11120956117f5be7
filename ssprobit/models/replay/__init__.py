"""Building a model again on other rows."""
