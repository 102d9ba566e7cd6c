"""Tours over a plain table of travel times, put to the scheduler as formulas. Place 0 is the start."""

import numpy as np

from feasibn_ros.planning.obligations import expand
from feasibn_ros.planning.schedule import Option, Timing, TravelTimes
from feasibn_ros.planning.scheduler import Scheduler
from feasibn_ros.planning.work import finish
from feasibn_ros.stl.parser import parse


def scheduled(spec, seconds, effort=1000.0):
    """The regions of `spec` are p1, p2 and so on. Returns the tour, and its places with their times."""
    expansion = expand(parse(spec, [f"p{it}" for it in range(len(seconds))], []), rolling=False)

    def option(disjunct):
        places = {it: [int(it.formula.name[1:])] for it in disjunct.obligations}
        return Option.of(disjunct, expansion.variables, places)

    jobs = [[it for it in map(option, job.disjuncts) if it] for job in expansion.jobs]
    tour = finish(Scheduler(jobs, Timing(TravelTimes(np.array(seconds, float)), expansion.variables)).search(effort))
    network = tour.schedule.network
    return tour, [(it.place, network.earliest(it.stop.obligation.start)) for it in tour.schedule.calls]
