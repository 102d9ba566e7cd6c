"""The ROS 2 nodes. The only package that imports rclpy."""

import importlib
import sys

from feasibn_ros.errors import missing_dependency

# Every way to start a node passes through here, so this is where a missing dependency is explained.
try:
    for _package in (
        "numpy",
        "rclpy",
        "std_srvs.srv",
        *(f"{it}_msgs.msg" for it in ("diagnostic", "nav", "sensor", "visualization")),
    ):
        importlib.import_module(_package)
except ImportError as error:
    print(f"error: {missing_dependency(error)}", file=sys.stderr)
    raise SystemExit(2) from None
