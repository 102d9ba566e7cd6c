"""The tasks' barriers, in families that constrain the same outputs and so share a relative degree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, detached, like, namespace, pick, positive_part, sigmoid, softplus, stack
from feasibn_ros.control.tracker.route_clock import Moment
from feasibn_ros.control.tracker.task_contacts import TaskContacts
from feasibn_ros.geometry import contacts
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.timed_plan import EPSILON, HOLD, Task, TimedPlan, fade_curves
from feasibn_ros.safety import hocbf
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.qp import Rank
from feasibn_ros.stl.formula import Compare, InRegion

HEIGHT, MARGIN, LOGITS = 0, 1, 2  # InitNet's settings, (2 + degree, runs, tasks); a multiplier is sigmoid(logit)/dt
_RANK, _LIVE = -2, -1
_GOAL = float(Rank.GOAL)  # and safety is the next rank
_MARGIN_LOGIT = -2.0  # at zero weights, a margin is near its least
_HEIGHT_LOGIT = 0.5
_LEAST_HEIGHT = 0.02  # of the task's span, above the least that the constraints allow
_START_ROOM = 0.5  # of its room at the start, that a task which begins within its margin keeps at first
_SHARES = (1e-4, 0.99)  # of 1/dt, within which a multiplier's lower bound is kept
_ABOVE_BOUND = 0.01  # by which a multiplier's logit exceeds its lower bound's


class Sighting(NamedTuple):
    """A family's rows at one tick: each one's contact, how its set moves, its fade, its rank, whether it is live."""

    table: Array  # (fields, runs, rows)
    owners: np.ndarray  # the task of each row, (rows,) or (runs, rows)


class TaskRows(NamedTuple):
    """Constraints gain·u + offset ≥ 0, in units of the family's authority, and what they were made from."""

    gain: Array  # (inputs, runs, rows)
    offset: Array  # (runs, rows)
    ranks: np.ndarray
    live: np.ndarray
    barrier: Array  # b
    feasibility: Array  # the last ψ that the input does not enter, in metres
    multipliers: list[Array]


class Family:
    """Each of the tasks' fields is kept as an array over the tasks, so that a tick handles them all at once."""

    def __init__(self, mission: Mission, plan: TimedPlan, members: Sequence[int], outputs: tuple[int, ...]) -> None:
        self.mission, self.members, self.outputs = mission, np.array(members), outputs
        self.tasks = [plan.tasks[i] for i in members]
        self.degree = mission.model.degree(outputs[0])
        self.survey = TaskContacts(mission, self.tasks, outputs, plan.scales.reach)
        self.nominal = np.array(plan.scales.multipliers[-self.degree :])
        self.to_metres = 1 / self.nominal[:-1].prod()
        self.authority = plan.scales.authority if outputs == mission.model.place else mission.robot.input_scale.max()

        def column(name: str) -> np.ndarray:
            return np.array([getattr(task, name) for task in self.tasks])

        self.start, self.due, self.group, self.margins = map(column, ("start", "due", "group", "margins"))
        self.safety, self.wall_clock, self.carried = map(column, ("safety", "wall_clock", "carried"))
        self.floor, self.span, self.outset = map(column, ("floor", "span", "from_the_outset"))
        per_second = self.due ** -np.arange(self.degree + 1.0)[:, None, None]
        self.fades = {kind: per_second * (column("fade") == kind) for kind in sorted(set(column("fade")))}
        self.safety_from = np.where(self.safety, self.start - EPSILON, np.inf)
        self.guards_later = bool((self.safety & ~self.outset).any())
        self.ends_by_wall_clock = self.wall_clock & ~self.outset
        self.axes, self.carries = np.array(outputs), bool(self.carried.any())
        # What is kept until the horizon for safety's sake is also kept while the robot comes to rest.
        lasting = self.safety & (self.group == HOLD) & (column("end") >= mission.horizon - EPSILON)
        # The left side of an until outlasts the tick at which the route waits for the right side.
        overlap = np.where(self.outset & ~self.wall_clock, mission.dt / 2, -EPSILON)
        self.end = np.where(lasting, np.inf, column("end") + overlap)
        bends = self.degree == 2 and outputs == mission.model.place and not mission.training.paper
        self.softening = self.safety / plan.scales.linear_range if bends else None
        self.arrivals = plan.route.at(self.due)[0][:, :, None]
        self.arrivals[1:] = 0
        self.moving = [
            (owner, mission.regions[task.literal.name])
            for owner, task in enumerate(self.tasks)
            if isinstance(task.literal, InRegion) and mission.predicates.moves(task.literal)
        ]

    def sight(self, x: np.ndarray, moment: Moment) -> Sighting:
        """What does not depend on the weights, for the (states, runs) `x`."""
        route_time, wall_time = moment.route_time[:, None], np.asarray(moment.time)[..., None]
        clock = np.where(self.wall_clock, wall_time, route_time)
        progress = clock / self.due
        early = progress < 1 - 1e-9
        shift = self._shifts(moment, early)
        table, owners = self.survey(x.take(self.axes, 0)[:, :, None] - shift[0])
        curves = [np.array(fade_curves(kind, progress, self.degree)) * unit for kind, unit in self.fades.items()]
        fade = sum(curves[1:], curves[0]) * early
        live = (np.where(self.ends_by_wall_clock, wall_time, route_time) < self.end) & ~moment.closed[:, self.group]
        state = np.concatenate(
            [shift.reshape(-1, *clock.shape), fade, [_GOAL + (clock >= self.safety_from), live]]
        ).take(owners, 2)
        table[: len(self.outputs)] += state[: len(self.outputs)]
        if self.survey.others:
            state[_LIVE] *= table[contacts.OFFSET] < contacts.FAR / 2
        return Sighting(np.concatenate([table, state[len(self.outputs) :]]), owners)

    def _shifts(self, moment: Moment, early: np.ndarray) -> np.ndarray:
        """How far each task's set is from where the mission draws it, with derivatives."""
        if self.carries:
            shift = (moment.target[..., None] - self.arrivals) * (self.carried & early)
        else:
            shift = np.zeros((self.degree + 1, len(self.outputs), *early.shape))
        for owner, region in self.moving:
            travelling = self.carried[owner] & early[:, owner]
            times = np.where(travelling, self.due[owner], moment.time)
            shift[0, :, :, owner] += region.offset(times)
            shift[1, :, :, owner] += region.velocity(times) * ~travelling
        return shift

    def _predicate(self, motion: list[Array], table: Array) -> tuple[list[Array], Array, Array]:
        """Derivatives of each row's h, its gradient, and the derivatives of its fade."""
        size = contacts.size(len(self.outputs))
        moves = table[size : size + self.degree * len(self.outputs)].reshape(self.degree, -1, *table.shape[1:])
        relative = [motion[0][:, :, None], *(motion[k + 1][:, :, None] - moves[k] for k in range(self.degree))]
        return (*contacts.derivatives(table[:size], relative), table[_RANK - self.degree - 1 : _RANK])

    @staticmethod
    def _barrier(h: list[Array], fade: Array, settings: Array) -> list[Array]:
        """b = h + γ, and its derivatives."""
        b = [h[k] + settings[HEIGHT] * fade[k] for k in range(len(h))]
        return [b[0] - settings[MARGIN], *b[1:]]

    def rows(
        self, motion: list[Array], gain: Array, sighting: Sighting, settings: Array, variation: Array | None
    ) -> TaskRows:
        """ψₘ ≥ 0 for each sighted row, given the outputs' derivatives and the gain of the last.

            ψ₀ = b = h + γ(t),    γ = height·fade(t/due) - margin,    ψᵢ = ψ̇ᵢ₋₁ + pᵢ·α(ψᵢ₋₁)

        `variation` is (3, runs, tasks): what the position adds to the logits of the last two multipliers, and the rate
        of the first of those. Earlier multipliers are constant in a run, so the input enters only ψₘ.
        """
        table, owners = sighting
        h, gradient, fade = self._predicate(motion, table)
        settings = pick(settings, owners)
        multipliers, rate = self._multipliers(settings[LOGITS:], None if variation is None else pick(variation, owners))
        softening = None if self.softening is None else like(gain, self.softening[owners])
        psi = hocbf.chain(self._barrier(h, fade, settings), multipliers, rate, softening)

        ranks, live = detached(table[_RANK:])
        if self.guards_later:  # Getting out of a region is a goal; only staying out is safety.
            ranks = np.where((detached(h[0]) < 0) & ~self.outset[owners], _GOAL, ranks)
        row = Rows.of(psi[-1], gradient, gain, table[_LIVE] / self.authority)
        offset = row.offset + (1 - table[_LIVE])
        return TaskRows(row.gain, offset, ranks, live > 0, psi[0], psi[-2] * self.to_metres, multipliers)

    def _multipliers(self, logits: Array, variation: Array | None) -> tuple[list[Array], Array | None]:
        """Each p = sigmoid(logit)/dt, below 1/dt since the input is held for a tick; and ṗ of the last but one."""
        if variation is None:
            return [sigmoid(it) / self.mission.dt for it in logits], None
        shifts = [*[0.0] * self.degree, *variation[:2]][-self.degree :]
        shares = [sigmoid(logit + shift) for logit, shift in zip(logits, shifts, strict=True)]
        multipliers = [it / self.mission.dt for it in shares]
        return multipliers, multipliers[-2] * (1 - shares[-2]) * variation[2] if self.degree > 1 else None

    def settle(self, x: Array, sighting: Sighting, raw: Array) -> tuple[Array, np.ndarray]:
        """InitNet's last layer: settings that meet the paper's constraints, whatever `raw` is.

        The height starts b above 0 and clears the floor, the margin ends gamma below 0, and each multiplier starts the
        next ψ above 0. Also says which tasks would need a multiplier above 1/dt, which a held input cannot honour.
        """
        xp, (table, owners), dt = namespace(x), sighting, self.mission.dt
        own = like(x, (owners[:, None] == np.arange(len(self.tasks))) & (detached(table[_LIVE]) > 0)[:, :, None])

        def largest(values: Array) -> Array:
            return xp.amax(xp.where(own, values[:, :, None], -1e9), 1)

        h, _, fade = self._predicate(self.mission.model.chain(x, self.outputs)[0], table)
        least, most = like(x, self.margins.T)
        margin = least + (most - least) * sigmoid(raw[MARGIN] + _MARGIN_LOGIT)
        outside = largest(-h[0])
        needed = xp.maximum(margin + outside, like(x, self.floor))
        height = needed + like(x, self.span) * (_LEAST_HEIGHT + softplus(raw[HEIGHT] + _HEIGHT_LOGIT))
        # A task that holds from the outset is never widened; a start within its margin only defers the margin.
        kept_at_first = xp.minimum(margin, positive_part(-_START_ROOM * outside))
        height = xp.where(like(x, self.outset), margin - kept_at_first, height)

        psi, logits = self._barrier(h, fade, pick(stack([height, margin]), owners)), []
        too_fast = np.zeros(height.shape, dtype=bool)
        for level, nominal in enumerate(self.nominal * dt):
            logit = raw[LOGITS + level] + np.log(nominal / (1 - nominal))
            if level < self.degree - 1:
                softening = like(x, self.softening[owners]) if self.softening is not None else None
                room = psi[0] if softening is None else hocbf.class_k(psi[0], softening)[0]
                least_share = largest(-psi[1] * dt / (positive_part(room) + 1e-12))  # from ψ̇ + p·α(ψ) > 0
                too_fast |= detached(least_share) > _SHARES[1]
                least_share = least_share.clip(*_SHARES)
                least_logit = xp.log(least_share / (1 - least_share))
                logit = least_logit + _ABOVE_BOUND + softplus(2 * (logit - least_logit)) / 2
                psi = hocbf.lift(psi, pick(sigmoid(logit), owners) / dt, None, softening)
            logits.append(logit)
        return stack([height, margin, *logits]), too_fast


def families(mission: Mission, plan: TimedPlan) -> list[Family]:
    model = mission.model

    def outputs(task: Task) -> tuple[int, ...]:
        if isinstance(task.literal, Compare) and not mission.predicates.is_spatial(task.literal):
            return (model.states.index(task.literal.state),)
        return model.place

    keys = [outputs(task) for task in plan.tasks]
    return [Family(mission, plan, [i for i, it in enumerate(keys) if it == key], key) for key in sorted(set(keys))]
