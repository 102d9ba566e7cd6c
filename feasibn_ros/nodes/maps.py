"""Maps that come on a topic, from map_server or from slam_toolbox while it is mapping."""

from collections.abc import Callable
from functools import partial

import numpy as np
from nav_msgs.msg import OccupancyGrid as GridMessage

from feasibn_ros.errors import InputError
from feasibn_ros.geometry.frames import planar_pose
from feasibn_ros.geometry.occupancy import MAX_CELLS, OccupancyGrid, outline_fault
from feasibn_ros.geometry.shapes import TopicMap
from feasibn_ros.geometry.transforms import frame_name
from feasibn_ros.mission.mission import Mission
from feasibn_ros.nodes.messages import LATCHED
from feasibn_ros.nodes.shell import Shell


class MapTopics:
    def __init__(self, node: Shell, site: Mission, frame: str, take: Callable[[str, TopicMap], None]) -> None:
        """`take` gets the region's name and its new shape, whenever the walls have changed."""
        self.site, self.frame, self.take = site, frame_name(frame), take
        self.complaint = ""  # about the last that came; the one before it then stands
        self._heard: dict[str, tuple[object, ...]] = {}
        for name, region in site.regions.items():
            if isinstance(region.shape, TopicMap):
                if not site.robot.laser:
                    raise InputError("a map from a topic leaves unknown space to the laser, so the robot needs one")
                node.create_subscription(
                    GridMessage, region.shape.topic, partial(self._hear, name, region.shape.topic), LATCHED
                )

    def _hear(self, name: str, topic: str, message: GridMessage) -> None:
        info, origin = message.info, np.array(planar_pose(message.info.origin))
        origin[2] = np.nan_to_num(origin[2])  # Some senders leave the orientation at all zeros.
        fault = self._fault(message, origin)
        heard = info.width, info.resolution, origin.tolist(), bytes(message.data)
        if not fault and heard != self._heard.get(name):
            cells = np.frombuffer(heard[-1], dtype=np.int8).reshape(info.height, info.width)
            shape = TopicMap(topic, OccupancyGrid(cells, float(info.resolution), origin))
            if not (fault := outline_fault(shape.blocked) or ""):
                self._heard[name] = heard
                self.take(name, shape)
        self.complaint = f"the map on {topic} is not used: {fault}" if fault else ""

    def _fault(self, message: GridMessage, origin: np.ndarray) -> str:
        info, frame = message.info, frame_name(message.header.frame_id)
        if frame and self.frame and frame != self.frame:
            return f"its frame is '{frame}', and global_frame is '{self.frame}'"
        if len(message.data) != info.width * info.height or len(message.data) > MAX_CELLS:
            return f"it has {len(message.data)} cells for {info.width} by {info.height}, and may have {MAX_CELLS}"
        is_placed = np.abs(origin).max() < 1e6 and 1e-4 < info.resolution < 1e3
        return "" if is_placed else "its origin or its resolution is out of range"
