"""Messages as plain objects, for the classes that read them by their fields and need no ROS."""

import math
from types import SimpleNamespace as Message

from scipy.spatial.transform import Rotation

from feasibn_ros.perception.scan import Beams


def header(stamp, frame=""):
    return Message(stamp=Message(sec=int(stamp), nanosec=round(stamp % 1 * 1e9)), frame_id=frame)


def vector(x=0.0, y=0.0, z=0.0):
    return Message(x=x, y=y, z=z)


def quaternion(yaw=0.0, pitch=0.0, roll=0.0):
    return Message(**dict(zip("xyzw", Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_quat(), strict=True)))


def odometry(stamp, x=0.0, y=0.0, yaw=math.pi, speed=0.0, turn_rate=0.0):
    pose = Message(position=vector(x, y), orientation=quaternion(yaw))
    twist = Message(linear=vector(speed), angular=vector(z=turn_rate))
    return Message(header=header(stamp), child_frame_id="", pose=Message(pose=pose), twist=Message(twist=twist))


def scan(stamp, ranges, frame="", first=0.0, step=math.pi / 2, time_increment=0.0):
    limits = {"angle_min": first, "angle_increment": step, "range_min": 0.1, "range_max": 5}
    return Message(header=header(stamp, frame), ranges=ranges, time_increment=time_increment, **limits)


def transform(stamp, parent, child, place=(0, 0, 0), **angles):
    placed = Message(translation=vector(*place), rotation=quaternion(**angles))
    return Message(header=header(stamp, parent), child_frame_id=child, transform=placed)


def points_of(senses):
    """What the latest scan hit, as complex points in the mission's frame."""
    sweep = Beams.of(senses.scanner.scan(senses.locator.origin, 0.0), 0.0)
    return sweep.ends[sweep.hits]
