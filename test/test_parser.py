import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feasibn_ros import InputError
from feasibn_ros.stl.formula import Always, And, Compare, InRegion, Until
from feasibn_ros.stl.parser import parse

REGIONS = ["a", "b", "c", "Gate", "Fridge", "notch", "no", "café", "dock-1"]


def read(text):
    return parse(text, REGIONS, ["x", "v"])


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("eventually[0:5] !a && always[1,2] ~b", "F[0,5] (not a) and (G[1,2] (not b))"),
        ("¬a ∧ b ∨ F[0,1] c", "((not a) and b) or F[0,1] c"),
        ("a & b | c || F[0,1] a", "(a and b) or c or F[0,1] a"),
        ("not a until[0,2] b and c", "((not a) U[0,2] b) and c"),
        ("a or b -> F[0,1] c", "(not a and not b) or F[0,1] c"),
        ("a -> b -> F[0,1] c", "not a or not b or F[0,1] c"),
        ("not F[0,3] (a or v <= 1)", "G[0,3] (not a and v > 1)"),
        ("F[0,1e1] -0.5<x", "F[0,10] x >= -.5"),
        ("F[0,10] a and G F[0,4] b", "F[0,10] a and G[0,6] F[0,4] b"),
        ("G F[0,4] b", "G[0,0] F[0,4] b"),
        ("F[0,1]\n\tcafe\u0301", "F[0,1] café"),
    ],
)
def test_spellings_and_precedence(text, same):
    assert read(text) == read(same)


def test_the_tree_of_a_formula():
    until = Until(0, 2, InRegion("a", inside=False), Compare("v", False, 0.3))
    assert read("!a U[0,2] v<=0.3 and G b") == And((until, Always(0, 2, InRegion("b"))))


@pytest.mark.parametrize("name", ["Gate", "Fridge", "notch", "no", "dock-1"])
def test_names_that_begin_like_operators(name):
    assert read(f"F[0,1] {name}").operand == InRegion(name)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("F[0,5] a $ b", 10, "unknown character"),
        ("F[5,1] a", 2, "runs backwards"),
        ("F[-1,1] a", 2, "before 0"),
        ("F a", 3, "a window"),
        ("F[0,5] (a and b", 16, "to close the '\\(' at column 8"),
        ("F[0,5] Gaet", 8, "Did you mean 'Gate'"),
        ("F[0,5] speed <= 1", 8, "unknown state"),
        ("F[0,5] G a", 8, "only an outermost G"),
        ("G a U[0,1] b", 1, "only an outermost G"),
        ("F[0,5] a b", 10, "expected 'and'"),
        ("F[0,1e99] a", 5, "too large"),
        ("(" * 500 + "a", 131, "nested deeper"),
    ],
)
def test_errors_point_at_the_column(text, column, cause):
    with pytest.raises(InputError, match=f"column {column}: .*{cause}"):
        read(text)


def test_a_formula_needs_a_horizon():
    with pytest.raises(InputError, match="no horizon"):
        read("G not a")


PIECES = [
    "F",
    "G",
    "U",
    "[0,2]",
    "[",
    "]",
    "(",
    ")",
    "not",
    "and",
    "or",
    "->",
    "a",
    "v",
    "<=",
    "1",
    "true",
    ",",
    "F[1,2]",
]


@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(PIECES), max_size=12).map(" ".join)))
def test_any_text_gives_a_formula_or_our_error(text):
    with contextlib.suppress(InputError):
        assert read(str(read(text))) == read(text)
