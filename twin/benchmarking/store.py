"""A benchmark's folder: the finished runs from which it resumes, and the results that it must not lose."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from twin.base.errors import InputError
from twin.base.inputs import reading_own_output
from twin.base.outputs import check_output, replacing
from twin.benchmarking.cells import Cell
from twin.benchmarking.dependencies import Checker, Dependencies
from twin.benchmarking.messages import Result
from twin.benchmarking.results import FILES, FORMAT, FORMAT_VERSION, RUN_KEYS

_UNREADABLE = (OSError, ValueError, KeyError, TypeError, AttributeError)


class ResultStore:
    """`finished/` holds a file for each run, and `finished/dependencies/` the lists that many runs share."""

    def __init__(self, folder: Path) -> None:
        """Raises `InputError` if the folder cannot be made."""
        self._runs = folder / "finished"
        self._lists = self._runs / "dependencies"
        self._checker = Checker()
        self._checked: dict[str, Dependencies | None] = {}  # each list that has been read; None if it is outdated
        self._written: set[str] = set()
        _make_folder(self._lists, folder)

    def read(self, cell: Cell) -> Result | None:
        """A cell's earlier result, if nothing that it depended on has changed."""
        with suppress(*_UNREADABLE):  # it then simply runs again
            kept = _read_json(self._runs / f"{cell.key}.json")
            is_whole = all(key in kept for key in RUN_KEYS) and (kept["trends"] or not cell.trends)
            if kept["version"] > FORMAT_VERSION or not is_whole:
                return None
            dependencies = self._unchanged_list(kept["dependencies"])
            if dependencies is not None:
                return kept | {"dependencies": dependencies}
        return None

    def write(self, cell: Cell, result: Result) -> None:
        """Keep a result. One that failed, or whose dependencies are in doubt, only removes the last."""
        path = self._runs / f"{cell.key}.json"
        if "error" in result or result["doubt"]:
            path.unlink(missing_ok=True)
            return
        name = self._write_list(result["dependencies"])
        _write_json(path, result | {"dependencies": name})

    def _unchanged_list(self, name: str) -> Dependencies | None:
        """A list of dependencies, or None if any of them has changed."""
        if name not in self._checked:
            dependencies = _read_json(self._lists / f"{name}.json")["dependencies"]
            if _digest(dependencies) != name:
                raise ValueError("the list is damaged")
            is_unchanged = self._checker.first_change(dependencies) is None
            self._checked[name] = dependencies if is_unchanged else None
        return self._checked[name]

    def _write_list(self, dependencies: Dependencies) -> str:
        name = _digest(dependencies)
        if name not in self._written:
            _write_json(self._lists / f"{name}.json", {"dependencies": dependencies})
            self._written.add(name)
        return name


def check_results_folder(folder: Path, cells: Sequence[Cell], force: bool) -> None:
    """Raise `InputError` if the results of `cells` cannot be written in a folder, or would replace others."""
    force = force or _only_renews(folder / FILES[0], cells)
    _make_folder(folder, folder)
    for name in FILES:
        check_output(folder / name, force)


def _make_folder(path: Path, named: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{named}: cannot be used as a folder ({error.strerror}). Choose another.") from None


def _only_renews(results: Path, cells: Sequence[Cell]) -> bool:
    """Whether there are earlier results, which `cells` all make anew. Raises if some of their rows would go."""
    try:
        earlier = [(r["scenario"], r["agent"], r["estimator"], r["seed"]) for r in _read_json(results)["results"]]
    except _UNREADABLE:
        return False
    planned = {cell.row for cell in cells}
    lost = [row for row in earlier if row not in planned]
    if lost:
        scenario, agent, _, seed = lost[0]
        raise InputError(
            f"{results}: {len(lost)} of its {len(earlier)} runs would be deleted, such as {agent} on {scenario} with "
            f"seed {seed}. Ask for those too, choose another folder, or replace the results with --force."
        )
    return True


def _digest(dependencies: Dependencies) -> str:
    return hashlib.sha256(json.dumps(dependencies, sort_keys=True).encode()).hexdigest()[:32]


def _read_json(path: Path) -> Any:
    with reading_own_output():
        return json.loads(path.read_text("utf-8"))


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with reading_own_output(), replacing(path, force=True) as temporary:
        temporary.write_text(json.dumps({"format": FORMAT, "version": FORMAT_VERSION} | content), "utf-8")
