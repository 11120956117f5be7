"""The frozen, checked arrays that define a model on one sample."""
