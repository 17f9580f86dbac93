"""Derivatives of an equilibrium by the parameters, from the implicit function theorem."""
