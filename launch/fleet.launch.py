"""Simulates several robots that see each other and share their orders, in one RViz."""

from launch import LaunchDescription

from feasibn_ros.nodes.launching import fleet


def generate_launch_description() -> LaunchDescription:
    return fleet()
