"""The parts that ready-made models are put together from."""
