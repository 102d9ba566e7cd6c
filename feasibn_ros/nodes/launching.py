"""What the launch files share."""

import shutil
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from feasibn_ros.documents.fields import Field

_POLICY = "a policy file, or the name of a bundled policy"
_RVIZ = ("true", "whether to start RViz, if it is installed")


def simulation(policy: str) -> LaunchDescription:
    def nodes(values: dict[str, str]) -> list[Any]:
        parameters = [_config("simulation.yaml"), {"policy": _text(values["policy"])}]
        return [_node(name, values, parameters, []) for name in ("controller", "simulator", "monitor")] + _rviz(
            values, [], []
        )

    namespace = ("sim", "keeps the simulation's topics from a real robot's")
    return _description({"policy": (policy, _POLICY), "rviz": _RVIZ, "namespace": namespace}, nodes)


def robot() -> LaunchDescription:
    def nodes(values: dict[str, str]) -> list[Any]:
        # An argument left empty does not override the parameter file.
        flags = {key: _flag(values, key) for key in ("stamped", "use_sim_time") if values[key]}
        files = [
            _config("robot.yaml"),
            *([str(Path(values["params_file"]).expanduser())] if values["params_file"] else []),
        ]
        if not Path(files[-1]).is_file():
            raise FileNotFoundError(f"params_file: no such file: {files[-1]}")
        parameters = [*files, {"policy": _text(values["policy"]), **flags}]
        remappings = [(topic, values[topic]) for topic in ("odom", "cmd_vel", "scan")]
        return [_node(name, values, parameters, remappings) for name in ("controller", "monitor")] + _rviz(
            values, [flags] if flags else [], remappings
        )

    arguments: dict[str, tuple[str | None, str]] = {
        "policy": (None, _POLICY),
        "rviz": _RVIZ,
        "namespace": ("", "the robot's namespace"),
        "stamped": ("", "true (the default) for TwistStamped commands, false for Twist"),
        "odom": ("odom", "the base's odometry topic"),
        "cmd_vel": ("cmd_vel", "the base's command topic"),
        "scan": ("scan", "the laser's topic"),
        "params_file": ("", "your parameters, over those of config/robot.yaml"),
        "use_sim_time": ("", "true to follow /clock"),
    }
    return _description(arguments, nodes)


def _description(arguments: dict[str, Any], nodes: Any) -> LaunchDescription:
    def expand(context: LaunchContext) -> Any:
        return nodes({name: context.launch_configurations[name] for name in arguments})

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=expand)])


def _node(name: str, values: dict[str, str], parameters: list[Any], remappings: list[tuple[str, str]]) -> Node:
    return Node(
        package="feasibn_ros",
        executable=name,
        name=name,
        namespace=values["namespace"],
        parameters=parameters,
        remappings=remappings,
        additional_env={"OPENBLAS_NUM_THREADS": "1"},
        output="screen",
        on_exit=Shutdown() if name == "controller" else None,
    )


def _rviz(values: dict[str, str], parameters: list[Any], remappings: list[tuple[str, str]]) -> list[Any]:
    if not _flag(values, "rviz"):
        return []
    if (executable := shutil.which("rviz2")) is None:
        return [LogInfo(msg="rviz2 is not installed, so it is not started")]
    arguments = ["-d", _config("feasibn.rviz")]
    return [
        Node(
            executable=executable,
            namespace=values["namespace"],
            arguments=arguments,
            parameters=parameters,
            remappings=remappings,
        )
    ]


def _config(name: str) -> str:
    return str(Path(get_package_share_directory("feasibn_ros")) / "config" / name)


def _text(value: str) -> ParameterValue:
    return ParameterValue(value, value_type=str)


def _flag(values: dict[str, str], key: str) -> bool:
    return Field.of(values[key], f"launch argument {key}").flag()
