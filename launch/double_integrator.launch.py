"""Simulates the bundled double_integrator mission: controller, simulator, monitor and RViz."""

from launch import LaunchDescription

from feasibn_ros.nodes.launching import simulation


def generate_launch_description() -> LaunchDescription:
    return simulation("double_integrator")
