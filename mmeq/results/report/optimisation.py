"""The report of an optimisation."""

import json
from functools import partial

import numpy as np

from mmeq._version import __version__
from mmeq.results.decisions.picture import plot_trials
from mmeq.results.decisions.trials import Optimised
from mmeq.results.report import blocks
from mmeq.store import Store
from mmeq.store.dataset import dataset_of
from mmeq.study.describe import as_html
from mmeq.wording import amount

_MOST_PICTURES = 6


def optimisation_page(store: Store) -> str:
    found = Optimised(dataset_of(store))
    ds, (answer, *rest) = found.dataset, found.findings()
    pictures = [
        blocks.figure(
            partial(plot_trials, found, None, along), "Each dot is one trial.", f"ds.mmeq.plot_trials({along!r})"
        )
        for along in [*found.names[: _MOST_PICTURES - 1], "trial"]
    ]
    provenance = [(f"SHA-256 of {name}", digest) for name, digest in json.loads(ds.attrs["inputs"]).items()]
    provenance += [
        ("fingerprint of the optimisation", ds.attrs["fingerprint"]),
        ("computed with", ", ".join(" ".join(each) for each in json.loads(ds.attrs["versions"]).items())),
        ("report by", f"mmeq {__version__}"),
    ]
    sections = {
        "The choice": [f"<p>{blocks.tag('strong', answer)}</p>", blocks.bullets(rest), _side_by_side(found)],
        "The trials": [blocks.figures(pictures)],
        "Provenance": [as_html(found.plan), blocks.table([], provenance)],
    }
    return blocks.frame(found.plan.name, sections)


def _side_by_side(found: Optimised) -> str:
    ds = found.dataset
    numbers = {"baseline": 0} | {f"best {each} case found": int(ds[f"{each}_case_trial"]) for each in ("worst", "best")}
    trials = {words: found.trial(number) for words, number in numbers.items() if number >= 0}

    def ends(low: float, high: float) -> str:
        return (
            "none"
            if np.isnan(low)
            else " to ".join(dict.fromkeys(amount(float(end), abs(float(end)) / 1e4) for end in (low, high)))
        )

    rows = [[name, *(f"{float(own[name]):.15g}" for own in trials.values())] for name in found.names]
    rows.append(
        ["objective", *(ends(own["objective_min"].item(), own["objective_max"].item()) for own in trials.values())]
    )
    for i, name in enumerate(ds["measure"].values):
        rows.append(
            [name, *(ends(own["measure_min"].values[i], own["measure_max"].values[i]) for own in trials.values())]
        )
    return blocks.table(["", *trials], rows, "numbers")
