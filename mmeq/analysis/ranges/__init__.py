"""How far measures and flows range over the equilibria: exactly on a continuum, and by a search elsewhere."""
