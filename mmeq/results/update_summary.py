"""The summary of a scheduled study's new store: what changed, and what was found."""

from contextlib import suppress

from mmeq.errors import DamagedChunkError, InputError
from mmeq.results import input_changes
from mmeq.results.diff import compare, sentences
from mmeq.results.findings import findings
from mmeq.results.source import store_source
from mmeq.store import Store
from mmeq.workflows.scheduled.archive import Archive, Summary


def summarise(archive: Archive, previous: str | None, name: str) -> Summary:
    store, differences, inputs = Store.open(archive.location(name)), None, None
    found = findings(store_source(store))
    if previous is None:
        text = [f"{name} is the first store.", *found]
    else:
        with suppress(InputError, DamagedChunkError):
            old = Store.open(archive.location(previous))
            inputs = input_changes.input_changes(old, store)
            differences = compare(old, store)
        changes = sentences(differences) if differences else ["No point could be compared: it is gone or damaged."]
        text = [f"{name} replaces {previous}.", *input_changes.sentences(inputs or []), *changes]
        text += ["In the new store:", *(f"  {line}" for line in found)]
    alert = differences["alert"] or differences["movement"]["large"] if differences else previous is not None
    alert = alert or any(change["large"] for change in inputs or ())
    return {"store": name, "previous": previous, "alert": alert, "text": text, "diff": differences, "inputs": inputs}
