"""Comparing schemes, sensitivities, and what an optimisation found."""
