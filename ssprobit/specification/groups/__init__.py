"""Who each row belongs to: a panel's units and groups, and the sides of games."""
