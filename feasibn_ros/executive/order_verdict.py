"""Judges an order from the robot's motion alone, whatever the controller says of it."""

from dataclasses import replace

import numpy as np

from feasibn_ros.executive.order import Order
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.stl.robustness import STAMP_TOLERANCE, Bounds, score


def order_mission(site: Mission, spec: str, regions: object) -> Mission:
    """Of the order alone, without the site's rules."""
    request = read_request(site, spec, regions, None, None)
    return replace(site, spec=request.spec, formula=request.formula, regions=request.regions)


def judged(site: Mission, order: Order, times: np.ndarray, x: np.ndarray, known: np.ndarray | None = None) -> Bounds:
    """`x` are the (states, samples) at those `times` of the shift, and `known` tells which were recorded."""
    mission, times = order_mission(site, order.spec, order.regions), times - order.submitted
    during = (times >= -STAMP_TOLERANCE) & (times <= mission.horizon + mission.bridge)
    if not during.any():
        return Bounds(-np.inf, np.inf)
    is_known = True if known is None else known[during]
    signals = mission.signals(np.nan_to_num(x[:, during]), times[during])
    signals = {literal: np.where(is_known, values, np.nan) for literal, values in signals.items()}
    return score(mission.formula, times[during], signals, mission.bridge)
