"""A limit on work, counted in steps so that an answer never depends on the machine's speed."""


class WorkLimitError(ValueError):
    """A search used up its steps."""


class Budget:
    """The steps that a search has left. One step is a microsecond or two of work."""

    def __init__(self, steps: int) -> None:
        self._steps = steps

    def spend(self, steps: int = 1) -> None:
        """Use up some steps; raise WorkLimitError if there were not that many."""
        self._steps -= steps
        if self._steps < 0:
            raise WorkLimitError("too many cases to check exactly; give fewer rates or tones, or a narrower band")
