"""Equilibrium methods behind one interface: arrays in, a Solution with a status per lane out."""
