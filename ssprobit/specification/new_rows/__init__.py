"""The way from a model's sample to the rows after it."""
