"""What the launch files share."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from feasibn_ros.deployment.rviz import framed_display, parameters_in
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.mission.reader import load_mission

Values = dict[str, str]
Remappings = list[tuple[str, str]]

_SUBJECT = {
    "policy": "a policy file, or the name of a bundled policy",
    "mission": "a mission or a site: a file, or the name of a bundled one",
    "weights": "for a mission: a file, 'presets', or the default, 'untrained'",
    "map": "a Nav2 map's YAML file; with preset, in place of a site file",
    "preset": "the robot, such as turtlebot3_burger",
    "map_topic": "with preset, in place of map: where map_server or slam_toolbox publishes it, such as map",
}
_RVIZ = {"rviz": ("true", "whether to start RViz, if it is installed")}
_SIMULATED = {"namespace": ("sim", "keeps the simulation's topics from a real robot's")}
_FRAME = {"global_frame": ("", "the mission's frame; default: map, or with a policy, odom")}
_OWN_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
_DEFAULT_SITE, _DEFAULT_FLEET = "closed_door", "fleet"


def simulation(policy: str) -> LaunchDescription:
    return _description({"policy": (policy, _SUBJECT["policy"])} | _RVIZ | _SIMULATED, _simulated)


def site() -> LaunchDescription:
    def nodes(values: Values) -> list[Any]:
        is_default = not any(values[key] for key in ("policy", "mission", "map", "preset"))
        return _simulated(values | {"mission": _DEFAULT_SITE} if is_default else values)

    arguments = {key: ("", text) for key, text in _SUBJECT.items()} | {
        "start": ("", "the simulated robot's first state, such as [1, 2, 0, 0]"),
        "autostart": ("true", "whether to run the file's spec at once"),
    }
    return _description(arguments | _RVIZ | _SIMULATED, nodes)


def robot() -> LaunchDescription:
    def nodes(values: Values) -> list[Any]:
        files = [_config("robot.yaml")]
        if values["params_file"]:
            files.append(str(Path(values["params_file"]).expanduser()))
        if not Path(files[-1]).is_file():
            raise FileNotFoundError(f"params_file: no such file: {files[-1]}")
        remappings = [(topic, values[topic]) for topic in ("odom", "cmd_vel", "cmd_vel_in", "scan", "initialpose")]
        if _flag(values, "namespaced_tf"):
            remappings += _OWN_TF
        return _nodes(("controller", "monitor"), values, files, remappings)

    arguments = {key: ("", text) for key, text in _SUBJECT.items()} | {
        "namespace": ("", "the robot's namespace"),
        "namespaced_tf": ("false", "true if TF is under that namespace too, as Nav2 puts it"),
        "stamped": ("", "true (the default) for TwistStamped commands, false for Twist"),
        "odom": ("odom", "the base's odometry topic"),
        "cmd_vel": ("cmd_vel", "the base's command topic"),
        "scan": ("scan", "the laser's topic"),
        "initialpose": ("initialpose", "where the localiser listens for RViz's pose estimate"),
        "robot_name": ("", "a name of its own, to share the floor with other robots"),
        "filter": ("", "true to follow cmd_vel_in, as far as safety and the deadlines allow"),
        "cmd_vel_in": ("cmd_vel_in", "the other controller's topic"),
        "params_file": ("", "your parameters, over those of config/robot.yaml"),
        "use_sim_time": ("", "true to follow /clock"),
    }
    return _description(arguments | _RVIZ | _FRAME, nodes)


def fleet() -> LaunchDescription:
    def nodes(values: Values) -> list[Any]:
        site, space = load_mission(values["mission"], site_allowed=True), values["namespace"].strip("/")
        if not site.rehearsal.robots:
            raise InputError(f"{site.name} has no fleet: list the robots under rehearsal.robots")
        found, names = [], [name for name, _ in site.rehearsal.robots]
        for name in names:
            own = values | {"robot_name": name, "namespace": f"{space}/{name}", "rviz": "false"}
            found += _simulated(own, [("/fleet", f"/{space}/fleet".replace("//", "/"))])
        return [*found, *_rviz(values, [_config("simulation.yaml")], _OWN_TF, {}, names)]

    return _description(
        {"mission": (_DEFAULT_FLEET, "a site, with its robots under rehearsal.robots")} | _RVIZ | _SIMULATED, nodes
    )


def _simulated(values: Values, more: Sequence[tuple[str, str]] = ()) -> list[Any]:
    return _nodes(("controller", "simulator", "monitor"), values, [_config("simulation.yaml")], [*_OWN_TF, *more])


def _description(arguments: dict[str, tuple[str, str]], nodes: Callable[[Values], list[Any]]) -> LaunchDescription:
    def expand(context: LaunchContext) -> Any:
        return nodes({name: context.launch_configurations[name] for name in arguments})

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=expand)])


def _nodes(names: tuple[str, ...], values: Values, files: list[str], remappings: Remappings) -> list[Any]:
    """An argument left empty does not override the parameter files."""
    flags = {key: _flag(values, key) for key in ("stamped", "use_sim_time", "autostart", "filter") if values.get(key)}
    texts = {
        key: ParameterValue(values[key], value_type=str)
        for key in (*_SUBJECT, *_FRAME, "start", "robot_name")
        if values.get(key)
    }
    nodes = [
        Node(
            package="feasibn_ros",
            executable=name,
            name=name,
            namespace=values["namespace"],
            parameters=[*files, texts | flags] if texts | flags else files,
            remappings=remappings,
            additional_env={"OPENBLAS_NUM_THREADS": "1"},
            output="screen",
            on_exit=Shutdown() if name == "controller" else None,
        )
        for name in names
    ]
    return [*nodes, *_rviz(values, files, remappings, flags)]


def _rviz(
    values: Values, files: list[str], remappings: Remappings, flags: dict[str, bool], robots: Sequence[str] = ()
) -> list[Any]:
    if not _flag(values, "rviz"):
        return []
    if (executable := shutil.which("rviz2")) is None:
        return [LogInfo(msg="rviz2 is not installed, so it is not started")]
    given = parameters_in(files) | {key: it for key, it in values.items() if it}
    has_nav2s_panel = "nav2_rviz_plugins" in get_packages_with_prefixes() and not robots
    display = framed_display(Path(_config("feasibn.rviz")), given, robots, has_nav2s_panel)
    path = Path(tempfile.mkdtemp(prefix="feasibn")) / "feasibn.rviz"  # It lasts as long as the launch.
    atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
    path.write_text(yaml.safe_dump(display))
    parameters = [flags] if flags else []
    return [
        Node(
            executable=executable,
            namespace=values["namespace"],
            arguments=["-d", str(path)],
            parameters=parameters,
            remappings=remappings,
        )
    ]


def _config(name: str) -> str:
    return str(Path(get_package_share_directory("feasibn_ros")) / "config" / name)


def _flag(values: Values, key: str) -> bool:
    return Field.of(values[key], f"launch argument {key}").flag()
