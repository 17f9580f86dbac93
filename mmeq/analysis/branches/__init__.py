"""Equilibria along one parameter: which is which from point to point, and where they come and go."""
