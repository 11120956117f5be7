"""A frozen model: its equations, its inputs, and its system at any parameters."""
