"""The classes that every model inherits from."""
