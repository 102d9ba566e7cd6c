"""A user's own model: f and g are given, and SymPy derives the rest."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from feasibn_ros.arrays import Array, namespace, stack
from feasibn_ros.errors import InputError
from feasibn_ros.models.dynamics import Dynamics

_TORCH_NAMES = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log", "sqrt")


class Model(Dynamics):
    """The system ẋ = f(x) + g(x)·u.

    A subclass sets `name`, `states`, `inputs` and, unless it is ("x", "y"), `position`. Defining it is what makes
    `name` known to mission files. `f` and `g` receive the states as SymPy symbols.
    """

    @abstractmethod
    def f(self, x: Sequence[Any]) -> Sequence[Any]:
        """One expression for each state."""

    @abstractmethod
    def g(self, x: Sequence[Any]) -> Sequence[Sequence[Any]]:
        """A row for each state, with a column for each input."""

    def __init__(self) -> None:
        import sympy

        self._symbols = sympy.Matrix(sympy.symbols(f"x:{len(self.states)}", real=True))
        self._f, self._g = (sympy.Matrix(part(list(self._symbols))) for part in (self.f, self.g))
        self._chains: dict[tuple[int, ...], Callable[[Array], Array]] = {}
        wanted = (len(self.states), len(self.inputs))
        if self._f.shape != (wanted[0], 1) or self._g.shape != wanted:
            raise InputError(f"model '{self.name}': f needs {wanted[0]} entries and g the shape {wanted}")
        if not set(self.position) <= set(self.states) or len(self.position) not in (2, 3):
            raise InputError(f"model '{self.name}': position must name two or three of its states")
        if len({self.degree(i) for i in self.place}) > 1:
            raise InputError(f"model '{self.name}': the coordinates of its position differ in relative degree")

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()

    def chain(self, x: Array, outputs: tuple[int, ...]) -> tuple[list[Array], Array]:
        if outputs not in self._chains:
            self._chains[outputs] = self._compile(self._lie_derivatives(outputs))
        table, count = self._chains[outputs](x), len(outputs)
        split = len(table) - count * len(self.inputs)
        return [table[i : i + count] for i in range(0, split, count)], table[split:].reshape(
            count, len(self.inputs), -1
        )

    def step(self, x: Array, u: Array, duration: float) -> Array:
        """One Runge-Kutta step of fourth order."""

        def rate(state: Array) -> Array:
            table = self._fields(state)
            return table[: len(x)] + (table[len(x) :].reshape(len(x), *u.shape) * u).sum(1)

        k1 = rate(x)
        k2 = rate(x + 0.5 * duration * k1)
        k3 = rate(x + 0.5 * duration * k2)
        return x + duration / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + duration * k3))

    @cached_property
    def _fields(self) -> Callable[[Array], Array]:
        return self._compile([*self._f, *self._g])

    def _lie_derivatives(self, outputs: tuple[int, ...]) -> list[Any]:
        level = self._symbols[list(outputs), :]
        expressions = [*level]
        for _ in self.states:
            slope = level.jacobian(self._symbols)
            level, gain = slope * self._f, (slope * self._g).applyfunc(lambda entry: entry.simplify())
            expressions += [*level]
            if any(entry != 0 for entry in gain):
                return [*expressions, *gain]
        raise InputError(f"model '{self.name}': no input ever acts on '{self.states[outputs[0]]}'")

    def _compile(self, expressions: list[Any]) -> Callable[[Array], Array]:
        import sympy

        # Numbers inside a function, such as sqrt(2), are folded first: torch's functions take tensors only.
        folded = [sympy.sympify(expression).evalf(17) for expression in expressions]
        functions: dict[Any, Callable[..., list[Array]]] = {}

        def evaluate(x: Array) -> Array:
            xp = namespace(x)
            if xp not in functions:
                names = "numpy" if xp is np else [{name: getattr(xp, name) for name in _TORCH_NAMES}]
                functions[xp] = sympy.lambdify(list(self._symbols), folded, names)
            zero = 0.0 * x[0]
            return stack([zero + entry for entry in functions[xp](*x)])

        return evaluate
