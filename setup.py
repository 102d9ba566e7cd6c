from glob import glob

from setuptools import find_packages, setup

PACKAGE = "feasibn_ros"
MESSAGES = ("geometry", "nav", "sensor", "visualization", "diagnostic")

TRAIN = ["torch", "matplotlib>=3.5", "tqdm", "joblib", "sympy"]
CLUSTER = ["distributed"]
QPTH = ["qpth>=0.0.18"]
ROS = ["ros-jazzy-rclpy", "ros-jazzy-rmw-fastrtps-cpp", "ros-jazzy-std-srvs"]
ROS += [f"ros-jazzy-{name}-msgs" for name in MESSAGES]
CHECKS = ["pytest", "pytest-xdist", "hypothesis", "daqp", "jsonschema", "mujoco", "playwright", "rtamt"]

setup(
    name=PACKAGE,
    version="1.1.0",
    description="Barrier-certified feedback controllers for Signal Temporal Logic missions, on ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed", "bundled/*.*", "bundled/*/*", "evaluation/page/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
        (f"share/{PACKAGE}/config", glob("config/*")),
        (f"lib/{PACKAGE}", glob("scripts/*")),
    ],
    install_requires=["numpy>=1.21", "scipy>=1.8", "pyyaml", "pillow", "rosbags>=0.10", "lz4", "zstandard"],
    # The ROS wheels must never go over a sourced ROS: there, install `qpth` and `checks` in place of `test`.
    extras_require={
        "train": TRAIN,
        "qpth": TRAIN + QPTH,
        "ros": ROS,
        "cluster": CLUSTER,
        "test": TRAIN + QPTH + ROS + CLUSTER + CHECKS,
        "checks": CLUSTER + CHECKS,
    },
    entry_points={"console_scripts": ["feasibn = feasibn_ros.cli:main"]},
    zip_safe=False,
)
