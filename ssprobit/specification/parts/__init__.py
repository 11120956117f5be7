"""Parameters, what they write into the matrices, and the gradient back through it."""
