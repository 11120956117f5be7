"""The base model, its estimation, and the ready-made models."""
