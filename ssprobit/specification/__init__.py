"""What a model declares, frozen: the system of any rows at any parameters."""
