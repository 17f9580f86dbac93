"""Other ways to solve the section 4 family, each to the same relative gap.

The family has a bus power `p` and a factor `cross` on the effect of buses on cars. `car` and `bus` are flows on arc 1.
"""

import numpy as np
from scipy.optimize import brentq

CARS, BUSES, TOLERANCE = 10.0, 20.0, 1e-10


def costs(car, bus, p, cross):
    """Cars on arcs 1 and 2, then buses."""
    u, v = car / 6, (CARS - car) / 8
    return (
        2 * u * u * u + 2 + 1.5 * cross * bus,
        v * v * v + 5 + 1.3 * cross * (BUSES - bus),
        2 * u * u + 2 + 2.3 * bus**p,
        v * v + 5 + 2.2 * (BUSES - bus) ** p,
    )


def class_gap(xp, flow, demand, first, second):
    total = flow * first + (demand - flow) * second
    return (total - demand * xp.minimum(first, second)) / total


def gap(xp, car, bus, p, cross):
    car_1, car_2, bus_1, bus_2 = costs(car, bus, p, cross)
    return xp.maximum(class_gap(xp, car, CARS, car_1, car_2), class_gap(xp, bus, BUSES, bus_1, bus_2))


def _root(function, high):
    if function(0.0) >= 0:
        return 0.0
    return high if function(high) <= 0 else brentq(function, 0.0, high, xtol=1e-10)


def nested_brentq(p, cross):
    """One point, as a user of scipy would solve it."""

    def response(bus):
        shift = cross * (1.5 * bus - 1.3 * (BUSES - bus)) - 3
        return _root(lambda car: 2 * (car / 6) ** 3 - ((CARS - car) / 8) ** 3 + shift, CARS)

    def bus_difference(bus):
        _, _, first, second = costs(response(bus), bus, p, cross)
        return first - second

    bus = _root(bus_difference, BUSES)
    return response(bus), bus


def _car_response(xp, car, shift, steps):
    for _ in range(steps):
        u, v = car * (1 / 6), (CARS - car) * (1 / 8)
        uu, vv = u * u, v * v
        slope = uu + 0.375 * vv
        car = xp.clip(car - (2 * uu * u - vv * v + shift) / slope, 0.0, CARS)
    return car, slope


def _mixed_step(xp, car, bus, low, high, p, cross):
    """Two Newton steps of the cars, the gap there, and a bracketed Newton step of the buses on the nested operator."""
    shift = cross * (2.8 * bus - 1.3 * BUSES) - 3
    car, car_slope = _car_response(xp, car, shift, 2)
    rest, u, v = BUSES - bus, car * (1 / 6), (CARS - car) * (1 / 8)
    uu, vv, first, second = u * u, v * v, 2.3 * bus**p, 2.2 * rest**p
    car_2 = vv * v + 5 + 1.3 * cross * rest
    car_difference = 2 * uu * u - vv * v + shift
    bus_1, bus_2 = 2 * uu + 2 + first, vv + 5 + second
    reached = xp.maximum(
        class_gap(xp, car, CARS, car_2 + car_difference, car_2), class_gap(xp, bus, BUSES, bus_1, bus_2)
    )
    follows = ((car > 0) & (car < CARS)) / car_slope
    by_car = u * (2 / 3) + 0.25 * v
    difference = bus_1 - bus_2 - by_car * follows * car_difference
    slope = p * (first / (bus + 1e-300) + second / (rest + 1e-300)) - by_car * follows * 2.8 * cross
    # The sign can be trusted for the bracket only once the cars have settled.
    settled = xp.abs(follows * car_difference) * by_car <= 0.1 * xp.abs(difference)
    low, high = xp.where(settled & (difference < 0), bus, low), xp.where(settled & (difference > 0), bus, high)
    newton = bus - difference / slope
    moved = xp.where((newton >= low) & (newton <= high), newton, 0.5 * (low + high))
    predicted = xp.clip(car - follows * (car_difference + 2.8 * cross * (moved - bus)), 0.0, CARS)
    return car, reached, predicted, moved, low, high


def by_hand(car, bus, p, cross, batch=8192):
    """numpy written for this one model: cache-sized batches, finished cases dropped."""
    result = np.full((2, car.size), np.nan)
    for first in range(0, car.size, batch):
        cases = np.arange(first, min(first + batch, car.size))
        live = [car[cases], bus[cases], np.zeros(cases.size), np.full(cases.size, BUSES), p[cases], cross[cases]]
        for _ in range(100):
            here, reached, *following = _mixed_step(np, *live)
            done = reached <= TOLERANCE
            bus_here, live = live[1], [*following, *live[4:]]
            if done.any():
                result[0, cases[done]], result[1, cases[done]] = here[done], bus_here[done]
                kept = np.flatnonzero(~done)
                cases, live = cases.take(kept), [values.take(kept) for values in live]
                if not cases.size:
                    break
    return result


def _jitted(solve_one):
    import jax

    solve = jax.jit(jax.vmap(solve_one, out_axes=1))

    def in_batches(*arrays, batch=8192):
        firsts = range(0, arrays[0].size, batch)
        return np.hstack([solve(*(values[first : first + batch] for values in arrays)) for first in firsts])

    return in_batches


def _jax_numpy():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax.numpy


def jax_by_hand():
    """The iteration of `by_hand`, with its derivatives worked out on paper, jitted and vmapped in float64."""
    from jax.lax import while_loop

    jnp = _jax_numpy()

    def solve_one(car, bus, p, cross):
        def step(carry):
            count, _, _, _, car, bus, low, high = carry
            here, reached, *following = _mixed_step(jnp, car, bus, low, high, p, cross)
            return count + 1, reached, here, bus, *following

        start = (0, jnp.inf, car, bus, car, bus, 0.0, BUSES)
        return jnp.stack(while_loop(lambda c: (c[1] > TOLERANCE) & (c[0] < 100), step, start)[2:4])

    return _jitted(solve_one)


def optimistix_newton():
    """Like mmeq, this is given only the costs: Optimistix's Newton method within bounds on the routes' differences."""
    import optimistix

    jnp = _jax_numpy()
    newton, bounds = optimistix.Newton(rtol=1e-6, atol=1e-6), {"lower": jnp.zeros(2), "upper": jnp.array([CARS, BUSES])}

    def differences(flows, parameters):
        car_1, car_2, bus_1, bus_2 = costs(*flows, *parameters)
        return jnp.stack([car_1 - car_2, bus_1 - bus_2])

    def solve_one(car, bus, *parameters):
        start = jnp.stack([car, bus])
        return optimistix.root_find(differences, newton, start, parameters, bounds, max_steps=16, throw=False).value

    return _jitted(solve_one)
