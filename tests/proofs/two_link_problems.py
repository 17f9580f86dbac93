"""Random nonlinear problems on two links, solved by a dense scan over the bus flow with cars at their response."""

import numpy as np

from reference.models import parallel

CARS, BUSES = 10.0, 6.0
RANGES = {
    "bend": (0, 0.15),
    "push": (0.6, 2.0),
    "lead": (-2, 2),
    "own": (0.5, 2.5),
    "power": (0.7, 1.8),
    "rise1": (0, 9),
    "rise2": (0, 9),
    "rise3": (0, 9),
    "at1": (1, 4),
    "at2": (6, 9),
    "at3": (3, 7),
    "sharp": (1, 6),
    "offset": (-4, 4),
}
MODEL = parallel(
    2,
    {
        "car": (CARS, ["bend*car^2 + car + push*bus^1.3 + 5 + lead", "bend*car^2 + car + push*bus + 5"]),
        "bus": (
            BUSES,
            [
                "own*bus^power + rise1/(1 + exp(sharp*(at1 - car))) + rise2/(1 + exp(sharp*(at2 - car))) + 90 + offset",
                "own*bus^power + rise3*(softplus(sharp*(car - at3)) - softplus(sharp*(car - at3 - 1)))/sharp + 95",
            ],
        ),
    },
    swept=tuple(RANGES),
)


def cars_on_first(bus, values):
    bend, push, lead = values[:3]
    # The squares cancel in the difference of the two costs.
    level = bend * CARS**2 + CARS + push * (BUSES - bus - bus**1.3) - lead
    return np.clip(level / (2 * bend * CARS + 2), 0, CARS)


def bus_difference(bus, values):
    """How much dearer the first link is for buses."""
    own, power, rise1, rise2, rise3, at1, at2, at3, sharp, offset = values[3:]
    car = cars_on_first(bus, values)
    steps = rise1 / (1 + np.exp(sharp * (at1 - car))) + rise2 / (1 + np.exp(sharp * (at2 - car)))
    ramp = np.log((1 + np.exp(sharp * (CARS - car - at3))) / (1 + np.exp(sharp * (CARS - car - at3 - 1)))) / sharp
    return own * (bus**power - (BUSES - bus) ** power) + steps - rise3 * ramp + offset - 5


def _zoom(function, low, high):
    """The least of a function in a short range."""
    for _ in range(6):
        places = np.linspace(low, high, 41)
        best = function(places).argmin()
        low, high = places[max(best - 1, 0)], places[min(best + 1, 40)]
    return places[best]


def scan(values):
    """A dense grid of bus flows, and the turning points of the difference, between which it is monotone."""
    places = np.linspace(0, BUSES, 6001)
    slope = np.sign(np.diff(bus_difference(places, values)))
    turns = [
        _zoom(lambda bus, sign=slope[i]: -sign * bus_difference(bus, values), places[i], places[i + 2])
        for i in np.flatnonzero(slope[1:] != slope[:-1])
    ]
    return np.union1d(places, turns), turns


def equilibria(values):
    places, _ = scan(values)
    positive = bus_difference(places, values) > 0
    crossings = np.flatnonzero(positive[1:] != positive[:-1])
    low, high = places[crossings], places[crossings + 1]
    for _ in range(35):
        middle = 0.5 * (low + high)
        before = (bus_difference(middle, values) > 0) == positive[crossings]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    buses = [*[0.0] * int(positive[0]), *low, *[BUSES] * int(not positive[-1])]
    cars = [cars_on_first(bus, values) for bus in buses]
    return [np.array([[car, CARS - car], [bus, BUSES - bus]]) for car, bus in zip(cars, buses, strict=True)]


def draw(count, seed):
    """(parameter, problem). Every other one is shifted, if it can be, to just within a fold, where a pair is born."""
    random = np.random.default_rng(seed)
    problems = random.uniform(*np.transpose(list(RANGES.values())), (count, len(RANGES)))
    for values in problems[::2]:
        if turns := scan(values)[1]:
            turn = random.choice(turns)
            height = bus_difference(turn, values)
            summit = height > bus_difference(np.clip(turn + 1e-4, 0, BUSES), values)
            values[-1] += (1 if summit else -1) * 10 ** random.uniform(
                -5 if cars_on_first(turn, values) % CARS < 1e-6 else -8, -3
            ) - height
    return problems.T
