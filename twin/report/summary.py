"""How a result shows itself in a notebook or at a prompt. Importing this loads no heavy library."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from twin.report.page import Page


class Summarised(ABC):
    """A result with a summary, which a notebook shows as HTML and a prompt as text."""

    @abstractmethod
    def _summary_page(self) -> "Page":
        """The summary. Its blocks are `Text` and `Table` only."""

    def _repr_html_(self) -> str:
        from twin.report.summary_forms import as_html

        return as_html(self._summary_page())

    def __repr__(self) -> str:
        from twin.report.summary_forms import as_text

        return as_text(self._summary_page())
