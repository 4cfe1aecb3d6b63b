"""Measuring beside a peer, which lives in an environment of its own."""

import json
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parent.parent
PUBLIC_DATA = Path(os.environ.get("TWIN_PUBLIC_DATA", ROOT.parent / "shared" / "data"))
PEERS = ROOT / ".venv-peers" / "bin" / "python"


class Row(NamedTuple):
    """One comparison, as it stands in docs/speed.md."""

    what: str
    ours: str
    against: str
    ratio: float
    target: str


def peer(script: str, **task: Any) -> dict[str, Any]:
    """Run a script of benchmarks/peers. It reads `task` as JSON, and prints a JSON result as its last line."""
    command = peer_command(script)
    done = subprocess.run(command, input=json.dumps(task), capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{command[-1]} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def peer_command(script: str) -> list[Path]:
    """The command that runs a script of benchmarks/peers in the peers' environment."""
    if not PEERS.exists():
        sys.exit("The peers are not installed. Run: make peers")
    return [PEERS, ROOT / "benchmarks" / "peers" / f"{script}.py"]


def print_rows(rows: Iterable[Row]) -> None:
    """A Markdown table."""
    print("| What | Plant Twin | Against | Ratio | Target |\n|---|---|---|---|---|")
    for row in rows:
        print(
            f"| {row.what} | {row.ours} | {row.against} | {float(f'{row.ratio:.3g}'):,g} | {row.target} |", flush=True
        )
