"""One object for each kind of outcome."""
