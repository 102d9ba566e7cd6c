"""The compiled inner loops: against plain versions, under the sanitizers, and without a compiler."""

import ast
import os
import shutil
import subprocess
import sys
import sysconfig

import numpy as np
import pybind11
import pytest

from feasibn_ros import kernels

from oracles import CASES, OUTLINE
from support import ROOT

SOURCES = ROOT / "feasibn_ros/kernels"


def test_every_kernel_has_a_stub_and_an_oracle():
    stubs = [it for it in ast.parse((SOURCES / "_compiled.pyi").read_text()).body if isinstance(it, ast.FunctionDef)]
    assert {it.name for it in stubs} == set(CASES) == {it for it in dir(kernels._compiled) if it[0] != "_"}
    for stub in stubs:
        bound = getattr(kernels, stub.name).__doc__.partition("(")[2].partition(") ->")[0]
        assert [it.partition(":")[0] for it in bound.split(", ") if ":" in it] == [it.arg for it in stub.args.args]


@pytest.mark.parametrize("name", CASES)
def test_a_kernel_agrees_with_its_plain_version(name):
    for seed in range(8):
        arguments, expected = CASES[name](np.random.default_rng(seed))
        found = getattr(kernels, name)(*arguments)
        for ours, plain in zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]:
            if plain is not None:
                assert ours.shape == np.shape(plain)
                np.testing.assert_allclose(1.0 * ours, 1.0 * np.array(plain), rtol=1e-5, atol=2e-5)


def test_a_wrong_shape_is_named_and_a_lost_pose_is_never_clear():
    with pytest.raises(ValueError, match=r"points must have the shape \(2, any\)"):
        kernels.polygon_gaps(OUTLINE, np.zeros((3, 4)))
    points, lost = np.ones((2, 1)), np.full((3, 1), np.nan)
    boxes = kernels.bounding_tree(points, points)[1]
    assert np.isnan(kernels.outline_distances(points, boxes, OUTLINE, lost, 1.0))
    assert np.isnan(kernels.point_distances(points, boxes, lost[:2], 1.0))


def test_odd_input_trips_no_sanitizer(tmp_path):
    flags = ["-std=c++17", "-shared", "-fPIC", "-fvisibility=hidden", "-D_GLIBCXX_ASSERTIONS"]
    flags += ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    flags += [f"-I{it}" for it in (pybind11.get_include(), sysconfig.get_path("include"))]
    subprocess.run(["g++", *flags, SOURCES / "module.cpp", "-o", tmp_path / "_compiled.so"], check=True)
    runtimes = (subprocess.getoutput(f"g++ -print-file-name={it}") for it in ("libasan.so", "libstdc++.so"))
    environment = os.environ | {"LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, ROOT / "test/hostile.py", tmp_path / "_compiled.so"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout[-100:] + result.stderr[:3000]
    assert int(result.stdout.split()[-1]) > 1000


def test_a_missing_compiler_is_explained(tmp_path):
    shutil.copytree(ROOT / "feasibn_ros", tmp_path / "feasibn_ros", ignore=shutil.ignore_patterns("*.so", "bundled"))
    shutil.copy(ROOT / "setup.py", tmp_path)
    command, environment = [sys.executable, "setup.py", "build_ext"], os.environ | {"PATH": str(tmp_path)}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "sudo apt install g++ python3-dev" in result.stderr
