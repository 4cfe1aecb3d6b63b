"""The helpers are shared, leave nothing behind, and survive a fork and Ctrl-C."""

import copy
import os
import pickle
import threading
import time

import numpy as np
import pytest

import twin
from twin.engine import threads

PATIENCE = 60  # s


def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "twin helper"]


def share_with_a_helper():
    """Whether a helper takes an offer. One that is just ending misses it, so there are several."""
    helped = threading.Event()
    return any(threads.share(lambda: helped.wait(2), [helped.set]) == 2 for _ in range(PATIENCE))


@pytest.mark.parametrize(
    ("variable", "expected"), [("", 6), ("2", 2), ("4,1", 4), ("64", 6), ("0", 6), ("many", 6), (" 3 ", 3)]
)
def test_the_default_follows_the_affinity_and_omp_num_threads(variable, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3, 8, 9}, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert threads.default_threads() == expected


@pytest.mark.parametrize("wrong", [0, -1, 1.5, "2", True])
def test_a_wrong_number_of_threads_is_refused(wrong):
    with pytest.raises(twin.InputError, match="threads must be a whole number from 1 up"):
        twin.VectorEnvironment("tanks-steps", 2, threads=wrong)
    with pytest.raises(twin.InputError, match="threads must be a whole number from 1 up"):
        twin.Twin("tanks-steps", threads=wrong)


def test_the_limit_lasts_through_resets_copies_and_pickles():
    envs = twin.VectorEnvironment("tanks-steps", 2, threads=np.int64(5))
    envs.reset(seed=0)
    envs.step(np.zeros((2, 1)))
    for each in (copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))):
        assert each.episodes.twin.plant_state.team.most_threads == 5
        each.reset()
        assert each.episodes.twin.plant_state.team.most_threads == 5


def test_helpers_are_used_again_and_end_when_idle():
    assert share_with_a_helper()
    count = len(helpers())
    for _ in range(5):
        assert share_with_a_helper()
    assert len(helpers()) <= max(count, 1)
    for helper in helpers():
        helper.join(PATIENCE)
    assert not helpers()


def test_an_offer_that_nobody_took_is_never_done(monkeypatch):
    posted = []
    monkeypatch.setattr(threads._helpers, "post", posted.extend)
    assert threads.share(lambda: None, [lambda: pytest.fail("it was done late")]) == 1
    posted[0].take()


def test_ctrl_c_waits_for_a_helper_that_is_at_work():
    started = threading.Event()
    finished = threading.Event()

    def help_slowly():
        started.set()
        time.sleep(0.05)
        finished.set()

    def interrupted():
        if started.wait(2):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        for _ in range(PATIENCE):
            threads.share(interrupted, [help_slowly])
    assert finished.is_set()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_fork_gets_helpers_of_its_own():
    assert share_with_a_helper()
    child = os.fork()
    if child == 0:
        helped = threading.Event()
        try:
            threads.share(lambda: helped.wait(PATIENCE), [helped.set])
        finally:
            os._exit(0 if helped.is_set() else 1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 0


def test_a_polling_helper_lets_python_run_and_stops_at_the_next_post():
    counter = np.zeros(1, np.int64)
    threads._poll(counter, 0, 10)  # it gives up by itself
    poller = threading.Thread(target=threads._poll, args=(counter, 0, 2**62), daemon=True)
    poller.start()
    poller.join(0.02)
    assert poller.is_alive()
    counter[0] += 1
    poller.join(PATIENCE)
    assert not poller.is_alive()
