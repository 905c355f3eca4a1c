"""How correlation shares a block with the powers: what it keeps, how that is cancelled, and what it checks."""
