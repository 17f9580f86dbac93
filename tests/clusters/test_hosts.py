"""The short form of `python -m benchmarks faults`: several hosts, TLS, and a seeded schedule of faults."""

import pytest

from reference.fault_injection import KINDS, cluster_with, schedule, undisturbed
from reference.hosts import why_not
from reference.storage import S3, SharedFolder

pytest.importorskip("moto")
pytestmark = pytest.mark.skipif(bool(why_not()), reason=str(why_not()))


@pytest.mark.parametrize(("storage", "study", "seed"), [(SharedFolder, "parts", 5), (S3, "blocks", 52)])
def test_a_disturbed_run_ends_in_the_bytes_of_an_undisturbed_one(tmp_path, storage, study, seed):
    faults = [fault._replace(after=min(fault.after, 1), delay=0) for fault in schedule(seed, storage)]
    expected = undisturbed(tmp_path, study)
    with cluster_with(storage) as cluster:
        for _ in range(5):  # on a busy machine, a run may end before its last fault strikes
            trial = cluster.trial(*expected, faults)
            assert trial.problem is None, trial.outputs
            if set(trial.struck) == set(faults):
                break
    assert set(trial.struck) == set(faults)


def test_those_schedules_have_every_kind_of_fault():
    faults = [*schedule(5, SharedFolder), *schedule(52, S3)]
    assert {fault.kind for fault in faults} == set(KINDS)
