"""Normal tails, truncated normals, orthant probabilities and the SUN distribution."""
