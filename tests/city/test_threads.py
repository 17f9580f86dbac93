import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import mmeq
from mmeq.analysis import Analyser
from mmeq.model.generated import distances, threads
from mmeq.model.generated.threads import share, thread_count
from mmeq.store import blocks
from tests.sweep.processes import until


def town(**keys):
    classes = {
        "car": {"demand": "grid", "demand_scale": 0.8, "cost": "bpr(car + 3 * truck)"},
        "truck": {"demand": "grid", "demand_scale": 0.2, "cost": "bpr(car + 2 * truck)"},
    }
    return mmeq.Study(network={"grid": {"rows": 7, "columns": 7}}, classes=classes, **keys)


@pytest.mark.parametrize("starts", [1, 3])
def test_any_number_of_threads_gives_the_same_bits(monkeypatch, starts):
    study = town(starts={"num": starts})
    monkeypatch.setattr(distances, "_WORTH_THREADS", 0)
    searchers, new_survey = set(), distances.new_survey
    monkeypatch.setattr(distances, "new_survey", lambda *a: searchers.add(threading.get_ident()) or new_survey(*a))
    results = []
    for count in (1, 2, 5):
        searchers.clear()
        monkeypatch.setenv("MMEQ_THREADS", str(count))
        results.append(mmeq.solve(study))
        assert (len(searchers) > 1) == (count > 1)
        xr.testing.assert_equal(results[0], results[-1])


@pytest.mark.parametrize("stored", [False, True])
def test_the_parts_of_a_point_are_solved_two_at_a_time_with_the_same_bits(monkeypatch, tmp_path, stored):
    study = town(starts={"num": 5}, analysis={"monotonicity": False})
    monkeypatch.setattr(distances, "_WORTH_THREADS", 0)
    monkeypatch.setattr(blocks, "LONGEST", 1e-6)  # a part for each start
    explore, both, results = Analyser.explore, threading.Barrier(2), []

    def in_pairs(self, parameters, numbers, chain):
        if thread_count() > 1 and numbers.start < 4:
            both.wait(30)
        return explore(self, parameters, numbers, chain)

    monkeypatch.setattr(Analyser, "explore", in_pairs)
    for count in (1, 2):
        monkeypatch.setenv("MMEQ_THREADS", str(count))
        results.append(mmeq.sweep(study, tmp_path / f"{count}.zarr") if stored else mmeq.solve(study))
    assert not both.broken and (results[1].status == 0).all()
    xr.testing.assert_equal(*results)


def test_nested_work_keeps_its_order_and_to_the_number_of_threads(monkeypatch):
    monkeypatch.setenv("MMEQ_THREADS", "3")
    before, turns = threading.active_count(), threading.Semaphore(3)

    def product(pair):
        assert turns.acquire(blocking=False)
        threading.Event().wait(0.001)
        turns.release()
        return pair[0] * pair[1]

    table = share(lambda row: share(product, [(row, column) for column in range(6)]), range(4))
    assert table == [[row * column for column in range(6)] for row in range(4)]
    assert threading.active_count() == before


@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failure_ends_the_work_of_the_other_threads(monkeypatch, failure):
    monkeypatch.setenv("MMEQ_THREADS", "2")
    before, both = threading.active_count(), threading.Barrier(2)

    def work(number):
        both.wait(10)
        if number:
            raise failure
        until(lambda: share(bool, []))  # never true

    with pytest.raises(failure):
        share(work, range(2))
    assert threading.active_count() == before


def test_only_a_main_thread_takes_all_cores(monkeypatch):
    monkeypatch.delenv("MMEQ_THREADS", raising=False)
    monkeypatch.setattr(threads, "_cores", lambda: 6)
    monkeypatch.setattr(threading, "main_thread", lambda this=threading.current_thread(): this)  # noqa: B008
    with ThreadPoolExecutor(1) as pool:
        assert (thread_count(), pool.submit(thread_count).result()) == (6, 1)


@pytest.mark.parametrize("given", ["0", "-1", "two", "1.5", "9" * 5000])
def test_a_bad_number_of_threads_is_refused(monkeypatch, given):
    monkeypatch.setenv("MMEQ_THREADS", given)
    with pytest.raises(mmeq.InputError, match="MMEQ_THREADS: expected a whole number"):
        thread_count()
