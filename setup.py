import os
import shutil
import subprocess
import sys
from glob import glob
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

PACKAGE = "feasibn_ros"
MESSAGES = ("geometry", "nav", "sensor", "visualization", "diagnostic", "lifecycle")

TRAIN = ["torch", "matplotlib>=3.5", "tqdm", "joblib", "sympy"]
CLUSTER = ["distributed"]
STUDIO = ["starlette>=0.37", "uvicorn>=0.29"]
QPTH = ["qpth>=0.0.18"]
ROS = ["ros-jazzy-rclpy", "ros-jazzy-rmw-fastrtps-cpp", "ros-jazzy-std-srvs"]
ROS += [f"ros-jazzy-{name}-msgs" for name in MESSAGES]
CHECKS = [
    "pytest",
    "pytest-xdist",
    "hypothesis",
    "daqp",
    "jsonschema",
    "mujoco",
    "playwright",
    "pybind11",
    "rtamt",
    "wheel",
]

# Without fused multiply-adds, an Arm processor rounds as an x86 one does.
KERNELS = Extension(
    f"{PACKAGE}.kernels._compiled",
    sources=[f"{PACKAGE}/kernels/module.cpp"],
    depends=glob(f"{PACKAGE}/kernels/*.hpp"),
    extra_compile_args=["-std=c++17", "-O2", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"],
)


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        headers = [folder for folder in self.include_dirs if glob(f"{folder}/Python.h")]
        if not (headers and shutil.which(self.compiler.compiler_so[0]) and shutil.which(self.compiler.compiler_cxx[0])):
            sys.exit("feasibn_ros needs a C++17 compiler and Python's headers: sudo apt install g++ python3-dev")
        try:
            import pybind11

            self.compiler.add_include_dir(pybind11.get_include())
        except ImportError:  # Under colcon, the headers are the system's.
            if not glob("/usr/include/pybind11/pybind11.h"):
                sys.exit("feasibn_ros needs pybind11: run rosdep install, or sudo apt install pybind11-dev")
        super().build_extensions()
        if os.environ.get("COLCON") and os.environ.get("AMENT_PREFIX_PATH"):
            self.build_interfaces()

    def build_interfaces(self) -> None:
        """colcon does not look inside a package for another. It has made `sys.prefix` this package's own."""
        source, build = (
            Path(__file__).resolve().parent / "feasibn_msgs",
            Path(self.build_temp, "feasibn_msgs").resolve(),
        )
        options = [
            "-DBUILD_TESTING=OFF",
            f"-DCMAKE_INSTALL_PREFIX={sys.prefix}",
            f"-DPython3_EXECUTABLE={sys.executable}",
        ]
        subprocess.run(["cmake", "-Wno-dev", "-S", source, "-B", build, *options], check=True)
        subprocess.run(["cmake", "--build", build, "--target", "install"], check=True)


setup(
    name=PACKAGE,
    version="1.1.0",
    description="Barrier-certified feedback controllers for Signal Temporal Logic missions, on ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed", "bundled/*.*", "bundled/*/*", "*/page/*", "kernels/*.pyi"]},
    ext_modules=[KERNELS],
    cmdclass={"build_ext": BuildKernels},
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
        "studio": STUDIO,
        "test": TRAIN + QPTH + ROS + CLUSTER + STUDIO + CHECKS,
        "checks": CLUSTER + STUDIO + CHECKS,
    },
    entry_points={"console_scripts": ["feasibn = feasibn_ros.cli:main"]},
    zip_safe=False,
)
