"""Open loop."""

from twin import Briefing, View


class Hold:
    """Keeps every control at its nominal or scheduled value."""

    def __init__(self, briefing: Briefing) -> None:
        self._briefing = briefing

    def act(self, view: View) -> dict[str, float]:
        """The schedule's values for now."""
        return self._briefing.scheduled(view.time)
