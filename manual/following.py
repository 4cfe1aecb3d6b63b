"""Doing what a tutorial tells its reader to do, for the tests and for the pictures.

A block of `sh` holds commands. A block after a sentence that ends in "as `NAME`:" is a file to save. Any other block of
`python` is run, in one session for the page. A CSV file that the page links to is copied first.
"""

import os
import re
import shlex
import shutil
from pathlib import Path
from typing import Any

from twin.cli import main

TUTORIALS = Path(__file__).resolve().parent.parent / "docs" / "tutorials"

_BLOCK = re.compile(r"(?:as\s`(?P<file>[\w.-]+)`:\n\n)?^```(?P<language>\w+)\n(?P<text>.*?)^```$", re.M | re.S)
_DATA_FILE = re.compile(r"\]\(([\w-]+\.csv)\)")


def follow(page: str) -> dict[str, Any]:
    """Follow a page's text from the working folder, which it may change. Returns the variables of its session."""
    for name in _DATA_FILE.findall(page):
        shutil.copy(TUTORIALS / name, name)
    session: dict[str, Any] = {"__name__": "__main__"}
    for block in _BLOCK.finditer(page):
        if block["file"]:
            Path(block["file"]).write_text(block["text"], "utf-8")
        elif block["language"] == "python":
            exec(block["text"], session)
        elif block["language"] == "sh":
            for line in block["text"].splitlines():
                _run(line)
        elif block["language"] != "text":
            raise ValueError(f"The page does not say what to do with this block:\n{block['text']}")
    return session


def _run(line: str) -> None:
    program, *arguments = shlex.split(line)
    if program == "cd":
        os.chdir(*arguments)
    elif program != "twin":
        raise ValueError(f"Only twin and cd work the same on every system: {line}")
    elif status := main(arguments):
        raise RuntimeError(f"This exited with {status}: {line}")
