"""Makes the next items of an iterator on a thread, while its consumer works."""

import queue
import threading
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

Item = TypeVar("Item")


class _End(NamedTuple):
    error: Exception | None = None


def prefetched(items: Generator[Item], ahead: int = 4) -> Generator[Item]:
    """Yields the same items, made up to `ahead` in advance. An error surfaces in the consumer."""
    ready: queue.Queue[Any] = queue.Queue(ahead)
    closed = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                ready.put(item)
                if closed.is_set():
                    return
            ready.put(_End())
        except Exception as error:
            ready.put(_End(error))
        finally:
            items.close()

    thread = threading.Thread(target=produce, daemon=True)
    thread.start()
    try:
        while not isinstance(item := ready.get(), _End):
            yield item
        if item.error is not None:
            raise item.error
    finally:
        closed.set()
        # The producer may be waiting for room in the queue.
        while thread.is_alive():
            while not ready.empty():
                ready.get()
            thread.join(0.01)
