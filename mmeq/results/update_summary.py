"""The summary of a scheduled study's new store: what changed, and what was found."""

from contextlib import suppress

from mmeq.errors import DamagedChunkError, InputError
from mmeq.results.diff import compare, sentences
from mmeq.results.findings import findings
from mmeq.results.source import store_source
from mmeq.store import Store
from mmeq.workflows.scheduled.archive import Archive, Summary


def summarise(archive: Archive, previous: str | None, name: str) -> Summary:
    store, differences = Store.open(archive.location(name)), None
    found = findings(store_source(store))
    if previous is None:
        text = [f"{name} is the first store.", *found]
    else:
        with suppress(InputError, DamagedChunkError):
            differences = compare(Store.open(archive.location(previous)), store)
        changes = sentences(differences) if differences else ["No point could be compared: it is gone or damaged."]
        text = [f"{name} replaces {previous}.", *changes, "In the new store:", *(f"  {line}" for line in found)]
    alert = differences["alert"] if differences else previous is not None
    return {"store": name, "previous": previous, "alert": alert, "text": text, "diff": differences}
