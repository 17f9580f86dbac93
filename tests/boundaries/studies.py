"""Studies whose equilibria are known in closed form."""

import numpy as np

import mmeq

CRITICAL = 1.5 * 2.6  # a11 a22 of equations (3)
FOLD = 2 / 27**0.5  # z^3 - z = c has three roots exactly where |c| is less


def span(start, stop, num, **more):
    return {"start": start, "stop": stop, "num": num, **more}


def parallel(classes, parameters, links=2, **keys):
    """`classes` maps a name to its trips and its cost."""
    return mmeq.Study(
        classes={
            name: {"demand": [{"from": 1, "to": 2, "flow": trips}], "cost": cost}
            for name, (trips, cost) in classes.items()
        },
        parameters=parameters,
        **{"network": {"links": [{"from": 1, "to": 2}] * links}, "starts": {"kind": "grid", "num": 3}} | keys,
    )


def two_arc(keys=None, **parameters):
    """The family around equations (3): three equilibria exactly where a12 a21 > a11 a22."""
    classes = {"car": (16, "a11*car + a12*bus + 30"), "bus": (4, "a21*car + a22*bus + 28")}
    return parallel(classes, {"a11": 1.5, "a12": 5, "a21": 1.3, "a22": 2.6} | parameters, **keys or {})


def excess(formula, keys=None, **parameters):
    """Four trips on two links. With 2 + z on the first, it costs more than the second by `formula`, in z."""
    cost = {"1": f"50 + {formula}", "2": "50"}
    return parallel({"car": (4, cost)}, parameters, terms={"z": "car - 2"}, **keys or {})


def cusp(keys=None, **parameters):
    """Equilibria are the roots of z^3 - a z - c: three exactly where 27 c^2 < 4 a^3."""
    return excess("z^3 - a*z - c", keys, **{"a": 1} | parameters)


def real_roots(*coefficients):
    roots = np.roots(coefficients)
    return np.sort(roots[np.abs(roots.imag) < 1e-9].real)
