"""Network, demand and formulas, turned into a Problem: batched costs, Jacobians, feasible set and gap."""
