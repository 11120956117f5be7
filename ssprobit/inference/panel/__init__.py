"""Inference with random effects, which are solved for by unit or else as ordinary states."""
