"""Average predictions at chosen values, and the effects that are contrasts of them."""
