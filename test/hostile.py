"""Calls every kernel of a given build with spoiled arguments. test_kernels.py runs it under the sanitizers."""

import importlib.util
import sys
from contextlib import suppress
from types import SimpleNamespace

import numpy as np

from oracles import CASES

ODD_NUMBERS = (np.nan, np.inf, -np.inf, 1e300, -1e300, 0.0, -1.0)


def spoiled(value):
    """Copies of an argument, each with one number, one array or one size gone wrong."""
    if isinstance(value, SimpleNamespace):
        for name, part in vars(value).items():
            yield from (SimpleNamespace(**vars(value) | {name: it}) for it in spoiled(part))
    elif isinstance(value, (list, tuple)):
        yield value[:0]
        yield from (type(value)([it, *value[1:]]) for it in spoiled(value[0]))
    elif isinstance(value, np.ndarray):
        yield from (value[None], value[..., :0], value[:0], value[..., 1:], None)
        for number in ODD_NUMBERS if value.dtype.kind in "fc" else (-1, 2**31 - 1):
            yield np.full_like(value, number)
            yield np.where(np.arange(value.size).reshape(value.shape) % 3, value, np.full_like(value, number))
    else:
        yield from ODD_NUMBERS


def emptied(value, size):
    """With every axis of that size cut to nothing, so that the shapes still agree."""
    if isinstance(value, SimpleNamespace):
        return SimpleNamespace(**{name: emptied(it, size) for name, it in vars(value).items()})
    if isinstance(value, (list, tuple)):
        return type(value)(emptied(it, size) for it in value)
    return value[tuple(slice(0 if it == size else None) for it in value.shape)] if np.ndim(value) else value


def main():
    spec = importlib.util.spec_from_file_location("sanitized._compiled", sys.argv[1])
    build, calls = importlib.util.module_from_spec(spec), 0
    spec.loader.exec_module(build)
    for name, draw in CASES.items():
        print(name, flush=True)
        arguments = draw(np.random.default_rng(0))[0]
        tried = [arguments, *(emptied(arguments, size) for size in range(1, 401))]
        tried += [(*arguments[:k], it, *arguments[k + 1 :]) for k, one in enumerate(arguments) for it in spoiled(one)]
        for variant in tried:
            with suppress(ValueError, TypeError, IndexError, RuntimeError):
                getattr(build, name)(*variant)
                calls += 1
    print(calls)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
