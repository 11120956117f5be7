"""The exact distribution: SUN recursions and independent draws."""
