"""The store of an optimisation: a dataset along `trial`, which grows with each generation."""

import json
from dataclasses import asdict
from enum import IntEnum
from typing import Any

import numpy as np

from mmeq.analysis import VARIABLES, Variable
from mmeq.analysis.codes import RangeEvidence
from mmeq.errors import InputError
from mmeq.model import Arrays
from mmeq.store.arrays import ArraySpec, chunk_key
from mmeq.store.base_folder import UNFINISHED, Folder
from mmeq.store.layout import Layout
from mmeq.store.prepared import PreparedStudy
from mmeq.store.store import METADATA, OPTIMISATION_FORMAT, PROGRESS, READY, STUDY, Store
from mmeq.study.fingerprint import optimisation_fingerprint

_CHUNK = 8192  # trials. It is fixed, so that a reader with the last generation's metadata can read newer chunks.


class Outcome(IntEnum):
    FEASIBLE = 0
    BREAKS_A_CONSTRAINT = 1
    NOT_FINITE = 2
    NOT_CONVERGED = 3
    OUTSIDE_THE_BOUNDS = 4


class Stage(IntEnum):
    BASELINE = 0
    ENUMERATION = 1
    GLOBAL = 2
    LOCAL = 3


_TRIAL, _PARAMETER = ("trial",), ("parameter",)
LAYOUT = {
    "trial": Variable(_TRIAL, "", "in the order of their making; 0 is the baseline"),
    "measure": Variable(("measure",), "", "measure"),
    "constraint": Variable(("constraint",), "", "constraint"),
    "parameter": Variable(_PARAMETER, "", "chosen parameter"),
    "objective": Variable(_TRIAL, "", "at the worst equilibrium found, or at the best if the study asks for that"),
    "objective_min": Variable(_TRIAL, "", "least objective at an equilibrium"),
    "objective_max": Variable(_TRIAL, "", "greatest objective at an equilibrium"),
    "objective_evidence": Variable(_TRIAL, "", "how sure the range of the objective is", RangeEvidence),
    "feasible": Variable(_TRIAL, "", "whether it was solved, and met the constraints at every equilibrium found"),
    "outcome": Variable(_TRIAL, "", "why it is not feasible", Outcome),
    "stage": Variable(_TRIAL, "", "what proposed it", Stage),
    "checked": Variable(_TRIAL, "", "whether it was judged again by a much stronger search or a proof"),
    "n_equilibria": Variable(_TRIAL, "", "most equilibria found in one scenario; -1 if they were not counted"),
    "constraint_excess": Variable((*_TRIAL, "constraint"), "", "by how much it fails at worst; it holds up to 0"),
    **{name: VARIABLES[name].along("trial", "measure") for name in ("measure_min", "measure_max", "range_evidence")},
    "best_trial": Variable((), "", "the best feasible trial, -1 for none"),
    "worst_case_trial": Variable((), "", "the feasible trial with the best worst case, -1 for none"),
    "best_case_trial": Variable((), "", "the feasible trial with the best best case, -1 for none"),
    "jump_at": Variable(_PARAMETER, "", "the nearest value beyond a jump found, with the other choices as at the best"),
    "jump_objective": Variable(_PARAMETER, "", "the objective there; NaN if that choice is not feasible"),
    "margin_at": Variable(_PARAMETER, "", "a value that is further from that jump"),
    "margin_objective": Variable(_PARAMETER, "", "the objective there; NaN if that choice is not feasible"),
}


class TrialStore:
    """Hold the folder's lock to write."""

    def __init__(self, prepared: PreparedStudy, folder: Folder) -> None:
        assert prepared.plan.optimisation is not None
        self.folder, self._tables, sweep = folder, prepared.study_tables(), prepared.store(folder)
        self._choices = [each.name for each in prepared.plan.optimisation.choices]
        self._attrs = {key: value for key, value in sweep.attrs.items() if key in ("name", "inputs", "versions")}
        self._attrs |= {"mmeq_format": OPTIMISATION_FORMAT, "fingerprint": optimisation_fingerprint(prepared.plan)}
        if coordinates := " ".join(name for name in self._choices if " " not in name):
            self._attrs["coordinates"] = coordinates
        self._study = sweep.groups[STUDY]
        self._written: dict[str, bytes] = {}

    def claim(self) -> Store:
        """The store in this folder, which is begun if the folder is empty. Refuses any other."""
        folder = self.folder
        names = [name for name in folder.names() if not name.endswith(UNFINISHED)]
        if names and METADATA not in names:
            raise InputError(f"{folder.location}: this folder is not empty, and is no mmeq store; choose another")
        if not names:
            folder.write_new(METADATA, self._store({}, {"finished": 0}).root_metadata())
        store = Store.open(folder, any_kind=True)
        if store.attrs["fingerprint"] != self._attrs["fingerprint"]:
            held = "a different optimisation" if store.is_optimisation else "a sweep"
            raise InputError(f"{folder.location}: this store holds {held} ({store.attrs['name']}); choose another")
        return store

    def write(self, arrays: Arrays, attrs: dict[str, Any]) -> Store:
        """Chunks come before the metadata that names them."""
        specs = {name: self._spec(name, values) for name, values in arrays.items()}
        store = self._store(specs, attrs)
        tables = self._tables | {name: (spec, arrays[name]) for name, spec in specs.items()}
        chunks = {
            chunk_key(path, index): spec.encode(np.asarray(values[spec.region(index)]))
            for path, (spec, values) in tables.items()
            for index in spec.indices()
        }
        nodes = dict(store.node_files())
        last = {METADATA: store.root_metadata()}, {READY: nodes.pop(READY)}
        for files in (chunks, nodes, *last):
            self.folder.write_many((key, data) for key, data in files.items() if self._written.get(key) != data)
            self._written |= files
        return store

    def _store(self, specs: dict[str, ArraySpec], attrs: dict[str, Any]) -> Store:
        progress = {"layout": asdict(Layout((), (), (), 1, 1, 1, None)), "variables": [], "choices": self._choices}
        groups = {"": self._attrs | attrs, STUDY: self._study, PROGRESS: json.loads(json.dumps(progress))}
        return Store(self.folder, groups, specs | {path: spec for path, (spec, _) in self._tables.items()})

    def _spec(self, name: str, values: np.ndarray) -> ArraySpec:
        own = LAYOUT.get(name) or Variable(_TRIAL, "", "chosen value")
        spec = ArraySpec.fitting(values, own.dims, own.attrs)
        chunks = (_CHUNK, *spec.chunks[1:]) if own.dims[:1] == _TRIAL else spec.chunks
        return ArraySpec(spec.dims, spec.shape, chunks, spec.dtype, spec.attrs)
