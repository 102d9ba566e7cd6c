"""Simulates a mission or a site with no training: controller, simulator, monitor and RViz."""

from launch import LaunchDescription

from feasibn_ros.nodes.launching import site


def generate_launch_description() -> LaunchDescription:
    return site()
