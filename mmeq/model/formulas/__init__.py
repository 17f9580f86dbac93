"""Formulas as data: parsed by mmeq's own grammar, differentiated exactly, and evaluated with numpy."""
