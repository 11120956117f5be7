"""An outcome's law given its signal. Code outside this folder asks a `Family` for it."""
