"""A hook of MkDocs, by which the links that work in the repository work in the built site too."""

import os
import re
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"

_UPWARD_LINK = re.compile(r"\]\((\.\./[^)#\s]+)\)")
_LANGUAGES = {".py": "python", ".toml": "toml"}


def anchor(title: str, separator: str = "-") -> str:
    """A heading's anchor, as GitHub and most editors make it."""
    return re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", separator)


def on_config(config: Any) -> None:
    """Give headings the anchors that they have in plain Markdown."""
    config.mdx_configs["toc"]["slugify"] = anchor


def on_files(files: Any, config: Any) -> None:
    """Add a page for each file or folder outside docs/ that a page links to."""
    from mkdocs.structure.files import File

    sources = set()
    for file in files.documentation_pages():
        links = _UPWARD_LINK.findall(file.content_string)
        sources |= {_source(file.src_uri, link) for link in links}
    for source in sorted(filter(None, sources)):
        files.append(File.generated(config, _page_of(source), content=_listing(source)))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point such links at those pages."""
    here = page.file.src_uri

    def redirected(link: re.Match[str]) -> str:
        source = _source(here, link[1])
        if source is None:
            return link[0]
        up = "../" * here.count("/")
        return f"]({up}{_page_of(source)})"

    return _UPWARD_LINK.sub(redirected, markdown)


def _source(page: str, link: str) -> Path | None:
    """What a link leads to, if that exists outside docs/. MkDocs checks every other link itself."""
    target = Path(os.path.normpath((DOCS / page).parent / link))
    is_outside = target.is_relative_to(ROOT) and not target.is_relative_to(DOCS)
    return target if is_outside and target.exists() else None


def _page_of(source: Path) -> str:
    return f"source/{source.relative_to(ROOT).as_posix()}.md"


def _listing(source: Path) -> str:
    if source.is_dir():
        text = "\n".join(sorted(path.name for path in source.iterdir() if path.name != "__pycache__"))
    else:
        text = source.read_text("utf-8")
    language = _LANGUAGES.get(source.suffix, "text")
    return f"# `{source.relative_to(ROOT).as_posix()}`\n\n````{language}\n{text}\n````\n"
