"""What a command or a node is asked to run: a trained policy, or a mission with no training."""

import os
from dataclasses import dataclass
from pathlib import Path

from feasibn_ros.control.learned.weights import UNTRAINED, Choice, weights_for
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.errors import InputError
from feasibn_ros.executive.controller import Controller
from feasibn_ros.files import BUNDLED, locate
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission

_MISSION_SUFFIXES = (".yaml", ".yml", ".json")


@dataclass(frozen=True, eq=False)
class Subject:
    mission: Mission
    policy: Policy | None = None
    weights: Choice = None

    @classmethod
    def load(cls, name: str, weights: str | None = None) -> "Subject":
        if is_mission(name, weights):
            site = load_mission(name, site_allowed=True)
            return cls.of_mission(
                site if site.spec or site.rehearsal.orders or site.rehearsal.robots else load_mission(name), weights
            )
        policy = Policy.load(name)
        if weights:
            raise InputError(f"{name}: a policy has its own networks; weights go with a mission")
        return cls(policy.mission, policy)

    @classmethod
    def of_mission(cls, mission: Mission, weights: str | None) -> "Subject":
        """The weights are read now, so that a bad file is refused at once, and a worker needs no file."""
        return cls(mission, None, weights_for(mission, weights) or UNTRAINED)

    def controller(self, name: str | None = None) -> Controller:
        if self.policy and name:
            raise InputError("a policy keeps to its trained route, so it cannot give way in a fleet; give a mission")
        return Controller(self.policy) if self.policy else Controller.for_mission(self.mission, self.weights, name)


def is_mission(name: str, weights: str | None = None) -> bool:
    """A name that is both a bundled policy and a bundled mission means the policy, unless weights are given."""
    path = Path(os.path.expanduser(name))
    if os.path.isfile(path) or path.suffix or len(path.parts) > 1:
        return path.suffix.lower() in _MISSION_SUFFIXES
    if not weights and name in (it.stem for it in BUNDLED.glob("*.npz")):
        return False
    return bool(locate(name, "policy or mission", ".yaml"))
