"""Equilibrium conditions, one behaviour a file."""
