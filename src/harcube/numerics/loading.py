"""When compiled code is worth loading, for work that gives the same bits without it."""

import sys


class Allowance:
    """Loading Numba takes most of a second, so a short job such as one prediction does without it."""

    def __init__(self, amount: int) -> None:
        """`amount` of work takes about as long as the loading."""
        self._left = amount

    def covers(self, amount: int) -> bool:
        """Whether to do this much more the slow way."""
        self._left -= amount
        return self._left >= 0 and "numba" not in sys.modules
