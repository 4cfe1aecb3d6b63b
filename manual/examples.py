"""An extension of Griffe, which reads the docstrings for the reference."""

from typing import Any

import griffe


class Examples(griffe.Extension):
    """Show a docstring's example as code. Griffe does that only under the heading `Examples:`."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
