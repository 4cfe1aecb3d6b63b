import pickle
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest

import twin
from tests.conftest import ROOT
from tests.lag import scenario
from twin import InputError, Recorder, Twin

HOURS = scenario(duration="5h", period="1min", initial={"y": 1})
ENDLESS = scenario(duration="1000d", period="30min", initial={"y": 1})
TABLES = ("truth", "readings", "actions", "events")


def assert_same(run, other):
    assert (run.summary(), run.complete, run.tables) == (other.summary(), other.complete, other.tables)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(run, name), getattr(other, name))


def assert_start_of(run, whole):
    """Each table is the whole run's, up to the run's duration."""
    for name, column in (("truth", "time"), ("readings", "arrival"), ("actions", "time")):
        table, expected = getattr(run, name), getattr(whole, name)
        assert (expected[column] < run.duration).sum() <= len(table) <= (expected[column] <= run.duration).sum()
        assert table.empty or table.equals(expected.head(len(table)))


@pytest.mark.parametrize("reached", [0, 7300])
@pytest.mark.parametrize("name", ["run.h5", "run.partial.h5"])
def test_a_run_stays_at_its_commit_however_late_and_by_whatever_way_it_is_read(tmp_path, name, reached):
    if "partial" in name:
        (tmp_path / "run.h5").write_text("an older run")
    plant = Twin(HOURS, agent="hold")
    with Recorder(plant, tmp_path / "run.h5", force=True):
        if reached:
            plant.advance(reached)
        early = twin.open_run(tmp_path / name)
        then = twin.open_run(early.save(tmp_path / "then.h5"))
        plant.advance()
    assert reached - 100 <= early.duration <= reached
    assert_start_of(then, twin.open_run(tmp_path / "run.h5"))
    assert_same(pickle.loads(pickle.dumps(early)), then)
    assert_same(twin.open_run(early.save(tmp_path / "late.h5")), then)
    assert sum(map(len, early.chunks("readings"))) == len(then.readings)
    for suffix, write in ((".csv", lambda run, path: run.export("truth", path)), (".html", twin.Run.report)):
        assert write(early, tmp_path / f"a{suffix}").read_bytes() == write(then, tmp_path / f"b{suffix}").read_bytes()
    assert twin.verify(early, trust=True) is None
    with pytest.raises(InputError, match="itself"):
        early.save(tmp_path / "run.h5", force=True)


def test_a_partial_file_is_followed_to_its_own_run_and_no_other(tmp_path):
    link = tmp_path / "latest.h5"
    link.symlink_to(twin.run(scenario(), out=tmp_path / "run.h5").path)
    plant = Twin(HOURS, agent="hold")
    with Recorder(plant, link, force=True):
        plant.advance(3700)
        first, second = (twin.open_run(tmp_path / "run.partial.h5") for _ in range(2))
        plant.advance()
    with Recorder(Twin(scenario()), link, force=True):  # takes the name run.partial.h5 again
        assert_start_of(first, twin.open_run(link))
    twin.run(scenario(), out=link, force=True)
    with pytest.raises(InputError, match="another run has replaced"):
        _ = second.truth


def read_while_written(path, writing):
    """Runs of six different commits, each read while the writer goes on."""
    runs = {}
    while len(runs) < 6:
        assert writing()
        if path.exists():
            run = twin.open_run(path)
            runs[run.duration] = run
            _ = run.truth, run.actions
        time.sleep(0.001)
    return runs.values()


def test_another_process_reads_whole_commits(tmp_path):
    path = tmp_path / "run.h5"
    script = f"import sys, twin; twin.run({ENDLESS}, out=sys.argv[1])"
    with subprocess.Popen([sys.executable, "-c", script, path], cwd=ROOT) as writer:
        try:
            runs = read_while_written(path, lambda: writer.poll() is None)
        finally:
            writer.kill()
    whole = twin.open_run(path)
    for run in runs:
        assert_start_of(run, whole)


def test_another_thread_reads_whole_commits(tmp_path):
    path, plant, stop = tmp_path / "run.h5", Twin(ENDLESS, agent="hold"), threading.Event()

    def write():
        with Recorder(plant, path):
            while not stop.is_set() and not plant.done:
                plant.advance(plant.time + 3600)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        runs = read_while_written(path, writer.is_alive)
    finally:
        stop.set()
        writer.join()
    whole = twin.open_run(path)
    for run in runs:
        assert_start_of(run, whole)
