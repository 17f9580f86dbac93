"""Generated small networks for the benchmarks."""

import numpy as np

from reference.models import build

_CLASSES = ("car", "truck", "bus")
_WEIGHTS = ((1, 1.6, 1.2), (0.5, 2, 0.8), (0.4, 0.7, 2.5))


def layered(pairs=10, hubs=4, classes=3):
    """Origins and destinations joined through hubs, so that each OD pair has one path per hub and all share links."""
    random = np.random.default_rng(0)
    origins = int(np.ceil(np.sqrt(pairs)))
    ods = [(100 + number % origins, 200 + number // origins) for number in range(pairs)]
    links = [(origin, hub) for origin in sorted({od[0] for od in ods}) for hub in range(hubs)]
    links += [(hub, destination) for destination in sorted({od[1] for od in ods}) for hub in range(hubs)]
    names = _CLASSES if classes == 3 else [f"class{k}" for k in range(classes)]
    weights = _WEIGHTS if classes == 3 else np.eye(classes) + random.uniform(0, 3 / classes, (classes, classes))
    user_classes = {}
    for k, name in enumerate(names):
        load = " + ".join(f"{weight:.3f}*{other}" for weight, other in zip(weights[k], names, strict=True))
        demand = {od: float(random.uniform(5, 15)) / (1 + k) for od in ods}
        user_classes[name] = (demand, f"time{k} * (1 + steepness * (({load}) / capacity)^2)")
    attributes = {f"time{k}": random.uniform(4, 8, len(links)) for k in range(classes)}
    attributes["capacity"] = random.uniform(40, 80, len(links)) * origins / hubs / 4
    return build(links, user_classes, attributes, swept=("steepness",), paths="listed")
