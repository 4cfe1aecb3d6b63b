"""Follow the tutorials in full, and keep the pictures that they make. The figures in their text are in what is printed.

python -m manual.pictures [TUTORIAL]...
"""

import contextlib
import re
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

from manual.following import TUTORIALS, follow

_PICTURE = re.compile(r"!\[[^\]]*\]\(([\w-]+\.png)\)")
_COLOURS = 128  # enough for a chart, in about half the bytes


def make_pictures(tutorial: str) -> None:
    """Replace the pictures of one tutorial."""
    page = (TUTORIALS / f"{tutorial}.md").read_text("utf-8")
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow(page)
        for name in _PICTURE.findall(page):
            with Image.open(Path(name)) as picture:
                small = picture.convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE)
            small.save(TUTORIALS / name, optimize=True)
    print(f"Followed {tutorial} in {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    for tutorial in sys.argv[1:] or sorted(page.stem for page in TUTORIALS.glob("*.md")):
        make_pictures(tutorial)
