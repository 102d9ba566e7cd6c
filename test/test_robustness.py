import math

import numpy as np
import pytest
import rtamt

from feasibn_ros.stl import progression
from feasibn_ros.stl.formula import (
    Always,
    BinaryWindow,
    Compare,
    Constant,
    Eventually,
    InRegion,
    Junction,
    Until,
    Window,
    horizon,
    literals,
)
from feasibn_ros.stl.parser import parse
from feasibn_ros.stl.robustness import score
from feasibn_ros.stl.running import RunningRobustness

NAMES = ("p", "q", "r")


def random_text(rng, depth):
    """In a spelling that RTAMT reads too."""
    if depth == 0:
        return f"({rng.choice(NAMES)} {rng.choice(['<=', '>='])} {rng.integers(0, 3) / 4})"
    start = rng.integers(0, 3)
    window = f"[{start}:{start + rng.integers(0, 5)}]"
    a, b = random_text(rng, depth - 1), random_text(rng, rng.integers(depth))
    forms = [f"not {a}", f"{a} and {b}", f"{a} or {b}", f"{a} -> {b}", f"always{window} {a}", f"eventually{window} {a}"]
    return f"({rng.choice([*forms, f'{a} until{window} {b}', f'{b} until{window} {a}'])})"


def random_cases(count, seed):
    rng = np.random.default_rng(seed)
    while count:
        text = random_text(rng, rng.integers(1, 4))
        if any(f":{end}]" in text for end in range(1, 7)):
            count -= 1
            yield rng, text, parse(text, [], NAMES)


def signals(formula, trace):
    return {it: (trace[it.state] - it.bound) * (1 if it.above else -1) for it in literals(formula)}


def brute_force(formula, times, trace, i=0):
    """The textbook definition; None where a window holds no sample."""
    match formula:
        case Compare():
            return signals(formula, trace)[formula][i]
        case Constant(holds):
            return math.inf if holds else -math.inf
        case Junction(parts):
            return (min if formula.every else max)(brute_force(part, times, trace, i) for part in parts)
    window = [j for j in range(i, len(times)) if formula.start - 1e-9 <= times[j] - times[i] <= formula.end + 1e-9]
    outer, inner = (min, max) if formula.every else (max, min)
    if isinstance(formula, Window):
        return outer(brute_force(formula.operand, times, trace, j) for j in window)
    assert isinstance(formula, BinaryWindow)
    return outer(
        inner(
            [
                brute_force(formula.right, times, trace, j),
                *(brute_force(formula.left, times, trace, k) for k in range(i, j)),
            ]
        )
        for j in window
    )


def running(formula, times, values):
    monitor = RunningRobustness(formula)
    return [monitor.update(t, {key: series[i] for key, series in values.items()}) for i, t in enumerate(times)]


@pytest.mark.parametrize("seed", range(4))
def test_equals_brute_force_and_rtamt_and_the_running_monitor(seed):
    for rng, text, formula in random_cases(500, seed):
        times = np.arange(horizon(formula) + 2)
        trace = {name: rng.normal(size=len(times)) for name in NAMES}
        ours = score(formula, times, signals(formula, trace))
        oracle = rtamt.StlDiscreteTimeOfflineSpecification()
        for name in NAMES:
            oracle.declare_var(name, "float")
        oracle.spec = text
        oracle.parse()
        theirs = oracle.evaluate({"time": times.tolist()} | {name: it.tolist() for name, it in trace.items()})[0][1]
        assert ours.robustness == brute_force(formula, times, trace), text
        assert ours.robustness == pytest.approx(theirs), text
        assert running(formula, times, signals(formula, trace))[-1] == ours, text


def test_irregular_stamps_and_every_prefix():
    for rng, text, formula in random_cases(250, 9):
        # Whole seconds are always sampled and the rest repeat each second, so that no window is empty.
        times = (np.arange(horizon(formula) + 1)[:, None] + [0, *np.sort(rng.uniform(0.01, 0.99, 1))]).ravel()
        trace = {name: rng.normal(size=len(times)) for name in NAMES}
        values, final = signals(formula, trace), brute_force(formula, times, trace)
        for count, online in enumerate(running(formula, times, values), start=1):
            assert online == score(formula, times[:count], {key: it[:count] for key, it in values.items()}), text
            assert online.low <= final <= online.high, text
        assert online.robustness == final


def verdict(text, times, **trace):
    formula = parse(text, [], NAMES)
    return score(
        formula, np.array(times, dtype=float), signals(formula, {key: np.array(it) for key, it in trace.items()})
    )


def test_until_checks_its_left_side_before_the_window_opens():
    assert verdict("p>0 U[2,3] q>0", range(4), p=[1, -2, 1, 1], q=[-1, -1, 5, 5]).robustness == -2


@pytest.mark.parametrize(
    ("text", "p", "expected"),
    [
        ("G[0,5] p>0", [1, 1], "undecided"),
        ("G[3,5] p>0", [1, 1], "undecided"),
        ("G[0,5] p>0", [1, -1], "violated"),
        ("F[0,5] p>0", [-1, 1], "satisfied"),
        ("G[0.2,0.4] p>0", [1, 1], "undecided"),
    ],
)
def test_a_short_or_gappy_trace_says_only_what_is_certain(text, p, expected):
    result = verdict(text, range(2), p=p)
    assert (result.verdict, result.robustness) == (expected, None)


@pytest.mark.parametrize(
    "times",
    [np.arange(5) * 0.1, np.cumsum([0] + [0.1] * 4), np.float32([0, 0.1, 0.2, 0.3, 0.4]), 1.7e9 + np.arange(5) * 0.1],
)
def test_a_window_covers_its_last_sample_whatever_the_rounding(times):
    assert verdict("F[0,0.3] p>0", times, p=[1, 2, 3, 4, 5]).robustness == 4


def test_the_running_monitor_keeps_only_its_operands_horizon():
    formula = parse("G[0,1000] F[0,1] p>0", [], NAMES)
    monitor = RunningRobustness(formula)
    for tick in range(2000):
        monitor.update(tick / 10, dict.fromkeys(literals(formula), 1.0))
    assert monitor._parts[0].tail.shape[1] <= 12


@pytest.mark.parametrize("fails_at", range(6))
def test_an_until_is_lost_exactly_when_its_guard_fails_before_its_goal(fails_at):
    guard, goal = InRegion("hall"), InRegion("desk")
    left = Until(0, 9, guard, goal)
    for second in range(6):
        truths = {guard: second != fails_at, goal: second == 3}
        left = progression.advance(
            left, progression.Sample(second, second + 1, lambda it, _, truths=truths: truths[it])
        )
    assert left is (progression.MET if fails_at > 3 else progression.LOST)


@pytest.mark.parametrize("odd_tick", range(1, 10))
@pytest.mark.parametrize(("kind", "usually"), [(Always, True), (Eventually, False)])
def test_one_odd_tick_decides_a_window_exactly_when_it_lies_in_it(kind, usually, odd_tick):
    """A tick covers the tenth of a second that ends with it, so ticks 3 to 6 meet the window."""
    left = kind(0.3, 0.6, InRegion("desk"))
    for tick in range(1, 10):
        truth = usually != (tick == odd_tick)
        left = progression.advance(left, progression.Sample((tick - 1) / 10, tick / 10, lambda *_, it=truth: it))
    assert left is Constant(usually != (3 <= odd_tick <= 6))
