"""What the numerical code runs on: the compiler, threads, seeds, limits and option checks."""
