"""Standard errors, intervals and tests of the parameters and the coefficients."""
