"""The shape of the code, the package files, and the examples in the manual."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
from importlib.util import find_spec
from xml.etree import ElementTree

import pytest
import yaml

import feasibn_ros
from feasibn_ros.cli.arguments import build_parser
from feasibn_ros.files import BUNDLED
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.planning.planner import propose

from support import ROOT, feasibn

LAYERS = "kernels documents stl geometry models mission perception safety planning control fleet executive"
LAYERS = [*LAYERS.split(), "simulation", "recordings", "evaluation", "learning", "deployment", "nodes"]
LAYERS += ["studio", "cli"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_imports_point_one_way():
    for path in (ROOT / "feasibn_ros").glob("*/**/*.py"):
        layer = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text())):
            names = (
                [it.name for it in node.names]
                if isinstance(node, ast.Import)
                else [getattr(node, "module", None) or ""]
            )
            for package, _, rest in (name.partition(".") for name in names):
                assert package != "torch" or layer == "learning", path
                assert package != "rclpy" or layer == "nodes", path
                if package == "feasibn_ros" and (other := rest.partition(".")[0]) in LAYERS:
                    assert LAYERS.index(other) <= LAYERS.index(layer), path
                    assert layer not in ("deployment", "nodes") or other not in ("evaluation", "learning"), path


def test_a_wheel_built_from_the_sdist_runs_outside_the_checkout(tmp_path):
    shutil.copytree(
        ROOT,
        tmp_path / "source",
        ignore=shutil.ignore_patterns(".*", "build", "install", "log", "out", "*.egg-info", "*.so"),
    )
    subprocess.run(
        [sys.executable, "setup.py", "-q", "sdist", "-d", tmp_path],
        cwd=tmp_path / "source",
        check=True,
        capture_output=True,
    )
    with tarfile.open(sdist := next(tmp_path.glob("*.tar.gz"))) as archive:
        assert any(name.endswith("/package.xml") for name in archive.getnames())
    install = [
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        "--prefix",
        tmp_path / "prefix",
        sdist,
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    prefix = tmp_path / "prefix"
    site = next(prefix.glob("lib/python*/site-packages"))
    assert {it.name for it in BUNDLED.rglob("*.*")} == {it.name for it in (site / "feasibn_ros/bundled").rglob("*.*")}
    assert len(list(prefix.glob("share/feasibn_ros/launch/*.launch.py"))) == 6
    assert ElementTree.parse(prefix / "share/feasibn_ros/package.xml").findtext("version") == feasibn_ros.__version__
    options = {"env": os.environ | {"PYTHONPATH": str(site)}, "cwd": prefix, "capture_output": True, "text": True}
    assert (
        "5 of 5 runs"
        in subprocess.run([prefix / "bin/feasibn", "evaluate", "turtlebot3", "--runs", "5"], **options).stdout
    )
    assert "'policy' is required" in subprocess.run([prefix / "lib/feasibn_ros/controller"], **options).stderr


@pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")), reason="launch_ros and ros2 are not installed"
)
@pytest.mark.parametrize("name", ["unicycle", "double_integrator", "site"])
def test_the_launch_files_with_ros2_launch(name):
    command = [
        "timeout",
        "--foreground",
        "--kill-after=10",
        "--signal=INT",
        "120",
        "ros2",
        "launch",
        "feasibn_ros",
        f"{name}.launch.py",
        "rviz:=false",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | {"PYTHONUNBUFFERED": "1"}
    ) as process:
        assert any("[sim.monitor]: verdict: satisfied" in line for line in process.stdout)
        process.send_signal(2)
        process.communicate()


def test_parameter_files_survive_a_namespace():
    for path in (ROOT / "config").glob("*.yaml"):
        assert list(yaml.safe_load(path.read_text())) == ["/**"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_missions_commands_code_and_links(page, tmp_path):
    shutil.copytree(BUNDLED / "maps", tmp_path, dirs_exist_ok=True)
    for text in (it for it in blocks(page, "yaml") if "\nspec:" in it):
        (tmp_path / "mission.yaml").write_text(text)
        assert propose(load_mission(tmp_path / "mission.yaml"))[0].meets_mission
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("feasibn "):
            assert build_parser().parse_args(shlex.split(line, comments=True)[1:]).command
    for code in blocks(page, "python"):
        if "(Model)" in code:
            pytest.importorskip("sympy")
        assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_tutorials_single_mission_from_top_to_bottom(tmp_path):
    page = ROOT / "docs/tutorial.md"
    commands = [
        shlex.split(it, comments=True)[1:]
        for it in "".join(blocks(page, "sh")).splitlines()
        if it.startswith("feasibn ") and "errand" in it
    ]
    assert [it[0] for it in commands[:5]] == ["new", "check", "evaluate", "run", "train"]
    for command in commands[:5]:
        assert feasibn(*command, cwd=tmp_path).returncode == 0
        if command[0] == "new":
            (tmp_path / command[1]).write_text(blocks(page, "yaml")[0])
