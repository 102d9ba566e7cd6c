"""Keeps Ctrl-C out of code that takes locks. Raised in a pool, a progress bar or `subprocess`, it can break one."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def interrupts_held() -> Iterator[list[int]]:
    """The signals that have come, so that the block can end early. If any has, its end raises KeyboardInterrupt."""
    in_main_thread = threading.current_thread() is threading.main_thread()  # No other may set a handler.
    held = [it for it in SIGNALS if in_main_thread and signal.getsignal(it) is signal.default_int_handler]
    interrupts: list[int] = []
    try:
        for number in held:
            signal.signal(number, lambda number, _: interrupts.append(number))
        yield interrupts
    finally:
        for number in held:
            signal.signal(number, signal.default_int_handler)
    if interrupts:
        raise KeyboardInterrupt
