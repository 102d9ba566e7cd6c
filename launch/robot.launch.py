"""Runs a policy on a real robot: controller, monitor and RViz. Nothing moves until `start` is called."""

from launch import LaunchDescription

from feasibn_ros.nodes.launching import robot


def generate_launch_description() -> LaunchDescription:
    return robot()
