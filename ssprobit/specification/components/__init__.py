"""Components own states. A ready-made model is a stack of them."""
