"""The compiled inner loops. Each takes arrays, or an object that holds some, and returns new ones.

`_compiled.pyi` describes them. They keep no state, and their callers hold the tuned numbers and make the decisions.
"""

try:
    from feasibn_ros.kernels._compiled import *  # noqa: F403
except ModuleNotFoundError as error:
    raise ImportError(
        "feasibn_ros's kernels are not built for this Python: run `pip install -e .` in the checkout, or colcon"
    ) from error
