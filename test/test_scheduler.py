"""The scheduler against dynamic programming over subsets, which shares no code with it."""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pytest

from tours import scheduled

LONG = 100_000  # s, which never binds


class Window(NamedTuple):
    place: int
    opens: int
    closes: int
    dwell: int

    def text(self):
        return f"F[{self.opens},{self.closes}] G[0,{self.dwell}] p{self.place}"


def random_tour(seed):
    """Each job is a list of alternatives; each of those, a stop in a window and perhaps one that must follow it."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 11)
    points = rng.uniform(0, 30, (count + 1, 2))
    seconds = np.linalg.norm(points[:, None] - points, axis=2).round(2) + 1 - np.eye(count + 1)
    places, jobs, span = list(range(1, count + 1)), [], rng.uniform(9, 20) * count

    def window():
        opens = int(rng.uniform(0, 0.7) * span)
        return Window(places.pop(), opens, opens + int(rng.uniform(0.1, 0.8) * span) + 1, int(rng.integers(0, 6)))

    while places:
        kind = rng.choice(["plain", "choice", "pair"], p=[0.5, 0.25, 0.25]) if len(places) > 1 else "plain"
        first = window()
        jobs.append(
            [(first, places.pop() if kind == "pair" else None)] + [(window(), None) for _ in range(kind == "choice")]
        )
    return jobs, seconds


def text(jobs):
    def alternative(stop, following):
        if not following:
            return stop.text()
        return f"F[{stop.opens},{stop.closes}] (G[0,{stop.dwell}] p{stop.place} and F[0,{LONG}] p{following})"

    return " and ".join("(" + " or ".join(alternative(*it) for it in job) + ")" for job in jobs)


def is_feasible(jobs, seconds):
    for chosen in product(*jobs):
        stops = {it.place: it for it, _ in chosen} | {then: Window(then, 0, LONG, 0) for _, then in chosen if then}
        needs = {then: it.place for it, then in chosen if then}
        leaves = {(frozenset(), 0): 0.0}
        for _ in stops:
            longer = {}
            for ((made, here), time), stop in product(leaves.items(), stops.values()):
                begins, key = max(time + seconds[here, stop.place], stop.opens), (made | {stop.place}, stop.place)
                if stop.place not in made and begins <= stop.closes and needs.get(stop.place, 0) in made | {0}:
                    longer[key] = min(longer.get(key, np.inf), begins + stop.dwell)
            leaves = longer
        if leaves:
            return True
    return False


def is_valid(calls, jobs, seconds):
    times = dict(calls)
    dwells = {stop.place: stop.dwell for job in jobs for stop, _ in job}
    is_driven = all(
        arrives >= began + dwells.get(here, 0) + seconds[here, there] - 1e-6
        for (here, began), (there, arrives) in pairwise([(0, 0.0), *calls])
    )

    def is_met(stop, following):
        begins = times.get(stop.place, np.inf)
        return stop.opens - 1e-6 <= begins <= stop.closes + 1e-6 and (not following or times[following] > begins)

    return is_driven and all(any(is_met(*it) for it in job) for job in jobs)


@pytest.mark.parametrize("first", range(0, 500, 100))
def test_it_finds_a_schedule_exactly_when_there_is_one(first):
    feasible = 0
    for seed in range(first, first + 100):
        jobs, seconds = random_tour(seed)
        tour, calls = scheduled(text(jobs), seconds)
        assert (not tour.left_out) == is_feasible(jobs, seconds), seed
        assert tour.is_proved if tour.left_out else is_valid(calls, jobs, seconds), seed
        feasible += not tour.left_out
    assert 30 < feasible < 85, "both answers are tried"


@pytest.mark.parametrize("width", [20, 200])
def test_it_finds_a_hidden_tour_of_a_hundred_stops(width):
    rng = np.random.default_rng(width)
    points = rng.uniform(0, 50, (101, 2))
    seconds = np.linalg.norm(points[:, None] - points, axis=2)
    arrivals = np.cumsum(seconds[range(100), range(1, 101)] + 2) - 2
    windows = [(max(int(it - rng.uniform(0, width)), 0), int(it + rng.uniform(0, width)) + 1) for it in arrivals]
    jobs = [[(Window(place + 1, *windows[place], 2), None)] for place in rng.permutation(100)]
    tour, calls = scheduled(text(jobs), seconds)
    assert not tour.left_out
    assert is_valid(calls, jobs, seconds)


def test_a_search_that_runs_out_claims_no_proof():
    seconds = 10 - 10 * np.eye(21)
    tour, _ = scheduled(" and ".join(f"F[0,195] p{it}" for it in range(1, 21)), seconds, effort=20)
    assert len(tour.left_out) == 1
    assert not tour.is_proved
