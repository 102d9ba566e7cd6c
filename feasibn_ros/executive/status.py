"""Says how a tick went, by the worst that is wrong."""

import numpy as np

from feasibn_ros.control.nominal import Outlook
from feasibn_ros.executive.episode import Episode
from feasibn_ros.executive.step import Status
from feasibn_ros.perception.estimate import Belief
from feasibn_ros.safety.qp import Rank
from feasibn_ros.safety.stop_check import Finding, Ruling, Situation

_LATELY = 30.0  # s for which a hindrance is named as the cause of lateness
_LAPSE_SHOWN = 5.0  # s, in a shift
_IN_THE_WAY = 1.5  # m, within which a constraint that the router cannot see is named; the robot may halt 1 m short


def status_of(
    episode: Episode, ruling: Ruling, outlook: Outlook, now: Situation, localised: Belief
) -> tuple[Status, str]:
    """`localised` is the estimate before the laser has corrected it."""
    monitor, surroundings = episode.monitor, episode.surroundings
    scene, x = surroundings.scene, now.belief.x
    culprit = ruling.culprit.describe(x[:, 0]) if ruling.culprit else "an obstacle"
    refused = ruling.finding == Finding.REFUSED
    if scene.is_blind(now.time):
        return Status.BRAKING, "the mission promises a laser, and no recent scan has shown anything"
    if scene.is_blinded_ahead(x[:, 0]):
        reason = "the laser gives no reading straight ahead: it is blinded, or something is too near or dark"
        return Status.BRAKING if refused else Status.RELAXED, reason
    if refused:
        return Status.BRAKING, f"going on would leave no way to stop clear of {culprit}"
    if ruling.finding in (Finding.CRAMPED, Finding.UNHEEDED):
        return Status.RELAXED, f"the robot is nearer to {culprit} than its margin"
    if missed := monitor.missed:
        return Status.RELAXED, f"'{missed[0].formula}' can no longer be met"
    if outlook.concern:
        near = [it for it in surroundings.added if it.gaps(x, np.array([now.time])) < _IN_THE_WAY]
        time, hindrance = episode.book.hindrance
        is_untold = time < now.time or not (episode.is_paused or "is blocked" in outlook.concern)
        cause = f", after {hindrance}" if now.time - _LATELY < time and is_untold and outlook.slack < 0 else ""
        return Status.RELAXED, outlook.concern + cause + (f", and {near[0].name} is close by" if near else "")
    if doubtful := monitor.doubtful:
        return Status.RELAXED, f"'{doubtful[0].formula}' holds by less than the estimate's error"
    if monitor.broken_rule and (not episode.dispatcher or now.time < monitor.broken_at + _LAPSE_SHOWN):
        return Status.RELAXED, f"the rule '{monitor.broken_rule}' was not certainly kept"
    if wall := surroundings.wall_at(localised, now.time):
        return Status.RELAXED, f"the localiser places the robot at {wall.name}, though the laser shows it clear"
    if ruling.yielded >= Rank.SAFETY:
        return Status.RELAXED, f"the barrier of {culprit} or of a limit gave way, though the robot can still stop"
    if ruling.yielded == Rank.GOAL:
        return Status.RELAXED, f"the barrier that leads to {outlook.goal} gave way"
    return Status.OK, ""
