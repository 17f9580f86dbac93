"""What kernels need and Python cannot say. These only stand in for the instructions that `compiler` has for them."""

from mmeq.model.arrays import Floats

LANES = 8  # origins that are searched from at once, in the processor's vector registers


def call_link_function(address: int, flows: Floats, coefficients: Floats, results: Floats, link: int) -> None:
    """Call the C function at an address with pointers to one row of three tables."""
    raise TypeError("only compiled code can call this")


def relax(labels: Floats, end: int, start: int, cost: float) -> None:
    """labels[end] = minimum(labels[end], labels[start] + cost), for rows of `LANES` numbers."""
    raise TypeError("only compiled code can call this")
