"""A score belongs to the code that earned it: every way to edit a controller between two benchmarks."""

import importlib
import json
import os
import pickle
import sqlite3
import sys
from contextlib import closing
from typing import NamedTuple

import h5py
import numpy as np
import pytest
import safetensors.numpy

import twin

OLD, NEW = 60, 90  # inflows of one length, so that an edit keeps a file's size
SHORT = {"duration": 20, "seeds": 2}


class Way(NamedTuple):
    """A controller that holds the inflow at `value()`, and how its number is stored."""

    source: str
    store: object
    resumes: bool = True


def text(name, template="U = {}"):
    def store(folder, inflow):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(template.format(inflow))
        os.utime(folder / name, (1e9, 1e9))  # so neither the time nor the size tells

    return store


def array(folder, inflow):
    np.save(folder / "w.npy", inflow)


def tensors(folder, inflow):
    safetensors.numpy.save_file({"u": np.array([inflow])}, folder / "w.safetensors")


def hdf5(folder, inflow):
    with h5py.File(folder / "w.h5", "w") as file:
        file["u"] = inflow


def database(folder, inflow):
    with closing(sqlite3.connect(folder / "w.db")) as connection:
        connection.execute(f"pragma user_version = {inflow}")


def checkpoint(folder, inflow):
    text(f"saved/{inflow}.txt", "{}")(folder, inflow)


def link(folder, inflow):
    checkpoint(folder, inflow)
    (folder / "latest").unlink(missing_ok=True)
    (folder / "latest").symlink_to(f"saved/{inflow}.txt")


def only_when_new(name):
    return lambda folder, inflow: text(name)(folder, inflow) if inflow == NEW else None


def variable(_, inflow):
    os.environ["TEST_INFLOW"] = str(inflow)


def pickled(folder, inflow):
    text("tuning.py", "class Gains: pass")(folder, inflow)
    state = pickle.dumps({"u": inflow}, 0)[:-1]
    (folder / "w.pkl").write_bytes(b"ctuning\nGains\n)R" + state + b"b.")


def itself(folder, inflow):
    path = folder / "ctl.py"
    path.write_text(path.read_text().replace(str(OLD), str(inflow)))


WAYS = {
    "its_own_file": Way(f"def value(): return {OLD}", itself),
    "a_neighbour": Way("import tuning\ndef value(): return tuning.U", text("tuning.py")),
    "a_folder_with_no_init": Way("from lib.g import U\ndef value(): return U", text("lib/g.py")),
    "an_import_in_a_function": Way("def value():\n    from tuning import U\n    return U", text("tuning.py")),
    "import_module": Way("import importlib\ndef value(): return importlib.import_module('a' + 'b').U", text("ab.py")),
    "sys_path": Way("sys.path.insert(0, f'{HERE}/x')\nimport far\ndef value(): return far.U", text("x/far.py")),
    "executed_text": Way("exec((HERE / 'gains.cfg').read_text())\ndef value(): return U", text("gains.cfg")),
    "weights_at_import": Way("import numpy\nW = numpy.load(HERE / 'w.npy')\ndef value(): return W", array),
    "weights_in_the_run": Way("import numpy\ndef value(): return numpy.load(HERE / 'w.npy')", array),
    "safetensors": Way(
        "from safetensors.numpy import load_file\ndef value(): return load_file(f'{HERE}/w.safetensors')['u'][0]",
        tensors,
    ),
    "a_pickled_object": Way(
        "import pickle\ndef value(): return pickle.loads((HERE / 'w.pkl').read_bytes()).u", pickled
    ),
    "the_newest_checkpoint": Way("def value(): return max(HERE.glob('saved/*')).read_text()", checkpoint),
    "a_moved_link": Way("def value(): return (HERE / 'latest').resolve().read_text()", link),
    "a_file_that_appears": Way(f"def value(): return {NEW} if (HERE / 'x').exists() else {OLD}", only_when_new("x")),
    "a_link_that_appears": Way(
        f"import os\ndef value(): return {NEW} if os.path.lexists(HERE / 'x') else {OLD}", only_when_new("x")
    ),
    "a_file_that_it_would_create": Way(
        "import contextlib\nwith contextlib.suppress(FileExistsError): open(HERE / 'u', 'x')\n"
        "def value(): return (HERE / 'u').read_text()",
        text("u", "{}"),
    ),
    "a_module_that_appears": Way(
        f"try:\n    from local import U\nexcept ImportError:\n    U = {OLD}\ndef value(): return U",
        only_when_new("local.py"),
    ),
    "an_environment_variable": Way("import os\ndef value(): return os.environ['TEST_INFLOW']", variable),
    "a_library_edited_in_place": Way(
        "sys.path.append(f'{HERE}/site-packages')\nimport mylib\ndef value(): return mylib.U",
        lambda folder, inflow: text("site-packages/mylib.py", "U = {}" + " " * inflow)(folder, inflow),
    ),
    "hdf5": Way("import h5py\ndef value(): return h5py.File(HERE / 'w.h5')['u'][()]", hdf5),
    "a_compiled_reader": Way(
        "from pyarrow import csv\ndef value(): return csv.read_csv(f'{HERE}/w.csv')['u'][0].as_py()",
        text("w.csv", "u\n{}\n"),
        resumes=False,
    ),
    "a_foreign_function": Way(
        "import cffi\nffi = cffi.FFI()\nffi.cdef('int open(char *, int); long read(int, void *, size_t);')\n"
        "libc, digits = ffi.dlopen(None), ffi.new('char[3]')\n"
        "libc.read(libc.open(bytes(HERE / 'u'), 0), digits, 2)\ndef value(): return ffi.string(digits)",
        text("u", "{}"),
        resumes=False,
    ),
    "a_database": Way(
        "import sqlite3\n"
        "def value(): return sqlite3.connect(HERE / 'w.db').execute('pragma user_version').fetchone()[0]",
        database,
        resumes=False,
    ),
    "another_program": Way(
        "import subprocess\nU = subprocess.check_output([sys.executable, '-S', HERE / 'u.py'])\ndef value(): return U",
        text("u.py", "print({})"),
        resumes=False,
    ),
}


def cost_of_holding(inflow):
    return twin.run("tanks-steps", agent=lambda view: {"inflow": inflow}, duration=20).kpis["cost"]


def first_costs(benchmark):
    assert benchmark.errors == []
    return {row["agent"]: row["kpis"]["cost"] for row in benchmark.results if row["seed"] == 0}


@pytest.fixture
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_no_edit_gives_a_stale_score_and_what_is_untouched_resumes(tmp_path, monkeypatch, own_path):
    monkeypatch.setenv("TEST_INFLOW", "")
    for name, way in WAYS.items():
        (tmp_path / name).mkdir()
        head = "import pathlib, sys\nHERE = pathlib.Path(__file__).parent\n"
        tail = f"\ndef {name}(view): return {{'inflow': float(value())}}\n"
        (tmp_path / name / "ctl.py").write_text(head + way.source + tail)
        way.store(tmp_path / name, OLD)
    agents = [f"{tmp_path / name / 'ctl.py'}:{name}" for name in WAYS]

    def bench():
        return twin.bench("tanks-steps", agents=[*agents, "hold"], out=tmp_path / "out", **SHORT)

    first = first_costs(bench())
    assert first == dict.fromkeys(WAYS, cost_of_holding(OLD)) | {"hold": first["hold"]}

    untouched = bench()
    reused = {name for name in WAYS if f"reused 2 of the 2 runs of {name} on tanks-steps." in untouched.notes}
    doubted = {
        name for name in WAYS if any(n.startswith(f"{name} on tanks-steps is run again") for n in untouched.notes)
    }
    assert reused == {name for name, way in WAYS.items() if way.resumes}
    assert doubted == WAYS.keys() - reused

    for name, way in WAYS.items():
        way.store(tmp_path / name, NEW)
    edited = bench()
    assert first_costs(edited) == dict.fromkeys(WAYS, cost_of_holding(NEW)) | {"hold": first["hold"]}
    assert edited.reused == 2  # those of hold


def test_fresh_reuses_nothing(command, tmp_path):
    arguments = "bench", "tanks-steps", "--agent", "pid", "--seeds", 1, "--out", tmp_path
    command(*arguments)
    assert "reused 1 of the 1 runs of pid" in command.exits(0, *arguments, "--json").err
    assert "0 of 1 runs were done before" in command(*arguments, "--fresh")


def test_an_agent_from_python_resumes_until_what_it_holds_changes(tmp_path):
    def bench(weights):
        agent = twin.as_agent(lambda observation: weights[-1:], name="mine")
        return twin.bench("tanks-steps", agents=[agent], out=tmp_path, **SHORT).reused

    assert [bench(np.zeros(2000)), bench(np.zeros(2000)), bench(np.eye(2000)[1000])] == [0, 2, 0]


def test_fewer_seeds_or_agents_do_not_shrink_the_results_without_force(command, tmp_path):
    def arguments(*more):
        return "bench", "tanks-steps", "--agent", "pid", "--duration", 20, "--out", tmp_path, *more

    def rows():
        return len(json.loads((tmp_path / "results.json").read_text())["results"])

    command(*arguments("--agent", "hold", "--seeds", 3))
    assert "2 of its 6 runs would be deleted" in command.refused(*arguments("--agent", "hold", "--seeds", 2))
    assert "3 of its 6" in command.refused(*arguments("--seeds", 3))
    assert "--force" in command.refused(*arguments("--agent", "hold", "--seeds", 3, "--first-seed", 1))
    assert rows() == 6
    command(*arguments("--seeds", 1, "--force"))
    assert rows() == 1


def test_a_file_that_changes_during_a_benchmark_is_named_and_its_runs_are_not_reused(tmp_path):
    (tmp_path / "u.txt").write_text("60")
    (tmp_path / "c.py").write_text(
        f"U = float(open({str(tmp_path / 'u.txt')!r}).read())\nc = lambda v: {{'inflow': U}}"
    )
    arguments = {"agents": [f"{tmp_path / 'c.py'}:c"], "out": tmp_path / "out", **SHORT}
    with pytest.warns(UserWarning, match=r"c on tanks-steps read .*u\.txt, which has changed"):
        twin.bench("tanks-steps", **arguments, progress=lambda _: (tmp_path / "u.txt").write_text("90"))
    assert twin.bench("tanks-steps", **arguments).reused == 0


def test_a_value_that_was_changed_in_memory_is_warned_of(tmp_path, monkeypatch, recwarn):
    (tmp_path / "swept_gains.py").write_text("GAINS = {'inflow': 60}")
    (tmp_path / "swept.py").write_text("import swept_gains\ndef c(view): return swept_gains.GAINS")
    monkeypatch.syspath_prepend(tmp_path)
    swept = importlib.import_module("swept")
    twin.bench("tanks-steps", agents=[swept.c], out=tmp_path / "out", **SHORT)
    assert len(recwarn) == 0
    swept.swept_gains.GAINS["inflow"] = 90
    with pytest.warns(UserWarning, match="swept_gains.GAINS as its file has it"):
        twin.bench("tanks-steps", agents=[swept.c], out=tmp_path / "out", **SHORT)
