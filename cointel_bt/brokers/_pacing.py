"""Keeping within a venue's limit on requests."""

import time


class Pacer:
    """Lets at most ``limit`` requests through in any span of ``seconds``.

    A fifth of them may come in a burst, and the others are evenly spaced. Spending the whole limit
    at once would leave a trade standing half done until the span had passed.
    """

    def __init__(self, limit: int, seconds: float) -> None:
        self._burst = limit // 5
        self._spacing = seconds / (limit - self._burst)
        self._free, self._counted_at = float(self._burst), time.monotonic()

    def wait(self) -> None:
        """Return once another request may be sent."""
        now = time.monotonic()
        self._free = min(self._burst, self._free + (now - self._counted_at) / self._spacing) - 1
        self._counted_at = now
        if self._free < 0:
            time.sleep(-self._free * self._spacing)
