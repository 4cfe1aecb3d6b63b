"""A short page of text and tables, as a piece of HTML for a notebook, or as plain text."""

from collections.abc import Iterator

from twin.report.page import Block, Page, Section, Table, Text, cell, template

_MOST_ROWS = 40  # of one table


def as_html(page: Page) -> str:
    """The page with no script and no style sheet, so that it takes the notebook's own look. Every string stays text."""
    return template("summary.html").render(page=page, facts=_facts(page), sections=list(_sections(page)))


def as_text(page: Page) -> str:
    """The page for a terminal."""
    lines = [page.title, _facts(page), page.summary, *(f"note: {warning}" for warning in page.warnings)]
    lines = [line for line in lines if line]
    for section in _sections(page):
        lines += ["", section.title]
        for block in section.blocks:
            if isinstance(block, Table):
                lines += _aligned(block)
            elif isinstance(block, Text):
                lines.append(block.text)
    return "\n".join(lines)


def _facts(page: Page) -> str:
    return " · ".join(f"{name}: {cell(value)}" for name, value in page.facts.items())


def _sections(page: Page) -> Iterator[Section]:
    """Those that hold anything, with their long tables cut."""
    for section in page.sections:
        blocks: list[Block] = []
        for block in section.blocks:
            if isinstance(block, Table) and len(block.rows) > _MOST_ROWS:
                blocks.append(Table(block.header, block.rows[:_MOST_ROWS]))
                blocks.append(Text(f"This shows {_MOST_ROWS} of {len(block.rows)} rows."))
            else:
                blocks.append(block)
        if blocks:
            yield Section(section.title, blocks)


def _aligned(table: Table) -> list[str]:
    rows = [[cell(value) for value in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [">" if is_numeric else "<" for is_numeric in table.numeric()]
    lines = []
    for row in rows:
        cells = [f"{text:{side}{width}}" for text, side, width in zip(row, sides, widths, strict=True)]
        lines.append("  ".join(["", *cells]).rstrip())
    return lines
