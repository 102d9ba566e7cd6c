"""Ctrl-C ends the work cleanly wherever it lands."""

import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from feasibn_ros.evaluation.workers import Workers
from feasibn_ros.interrupts import interrupts_held


@pytest.fixture(autouse=True)
def usual_handler():
    """A shell's background job ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupt_at(step):
    """Sends SIGINT after so many calls and returns. The list that it gives says whether that has happened."""
    steps, sent = count(), []

    def profile(frame, event, argument):
        if event in ("call", "c_return") and next(steps) == step:
            sent.append(step)
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(profile)
    return sent


def test_an_interrupt_at_any_step_of_a_round_of_calls_leaves_the_pool_whole():
    with Workers(2).hired() as spread:
        assert spread(abs, [(-1,), (-2,)]) == [1, 2]
        for step in count():
            interrupted, sent = False, []
            try:
                sent = interrupt_at(step)
                spread(time.sleep, [(0.002,), (0.004,)])
                sys.setprofile(None)
            except KeyboardInterrupt:
                interrupted = True
            finally:
                sys.setprofile(None)
            assert interrupted or not sent
            assert spread(abs, [(-step,)]) == [step]
            if not interrupted:
                break
    assert step > 50


def test_a_held_interrupt_waits_for_the_end_of_the_block():
    noticed = []
    with pytest.raises(KeyboardInterrupt), interrupts_held() as interrupts:  # noqa: PT012
        signal.raise_signal(signal.SIGINT)
        noticed += interrupts
    assert noticed == [signal.SIGINT]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_programs_own_handler_and_its_threads_are_left_alone():
    def handler_within():
        with interrupts_held():
            return signal.getsignal(signal.SIGINT)

    with ThreadPoolExecutor(1) as threads:
        assert threads.submit(handler_within).result() is signal.default_int_handler
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    assert handler_within() is signal.SIG_IGN
