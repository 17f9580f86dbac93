"""Choosing parameters by their worst or best equilibrium, in generations of trials."""
