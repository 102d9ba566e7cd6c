"""Runs on a real robot: controller, monitor and RViz. Nothing moves until a goal comes or `start` is called."""

from launch import LaunchDescription

from feasibn_ros.nodes.launching import robot


def generate_launch_description() -> LaunchDescription:
    return robot()
