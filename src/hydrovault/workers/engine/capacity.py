"""The cores and the memory that the tasks of one process share."""

import threading
from collections import deque

MEMORY_PER_THREAD_BYTES = 256 << 20
"""What a worker may hold of sources and archives on their way, for each of its threads."""


class Allowance:
    """An amount that threads borrow from, in the order in which they asked.

    A semaphore would not do: the thread that releases one usually takes it again at once.
    """

    def __init__(self, total: int) -> None:
        self._total = self._free = total
        self._waiting: deque[Claim] = deque()
        self._lock = threading.Lock()

    def claim(self, amount: int) -> "Claim":
        """Joins the queue, without waiting. More than there is counts as all of it."""
        claim = Claim(self, min(amount, self._total))
        with self._lock:
            self._waiting.append(claim)
            self._grant()
        return claim

    def release(self, claim: "Claim") -> None:
        with self._lock:
            if claim.granted.is_set():
                self._free += claim.amount
                claim.amount = 0
            elif claim in self._waiting:
                self._waiting.remove(claim)
            self._grant()

    def _grant(self) -> None:
        while self._waiting and self._waiting[0].amount <= self._free:
            claim = self._waiting.popleft()
            self._free -= claim.amount
            claim.granted.set()


class Claim:
    """A place in an allowance's queue, and then the loan itself."""

    def __init__(self, allowance: Allowance, amount: int) -> None:
        self.amount = amount
        self.granted = threading.Event()
        self._allowance = allowance

    def release(self) -> None:
        """Gives back the loan, or the place in the queue. It may be called again."""
        self._allowance.release(self)


class Capacity:
    """What a worker with so many threads has to share out."""

    def __init__(self, threads: int = 1) -> None:
        self.cores = Allowance(threads)
        self.memory = Allowance(threads * MEMORY_PER_THREAD_BYTES)
