"""Formula progression: what is left of the mission, both as far as it is certain and as it was measured."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial

from feasibn_ros.executive.part import Part
from feasibn_ros.executive.plannable import closed_at, plannable, waits
from feasibn_ros.executive.signal_values import SignalValues
from feasibn_ros.mission.mission import Mission
from feasibn_ros.safety.keep_out import Span, is_keep_out, keep_outs
from feasibn_ros.safety.tube import Tube
from feasibn_ros.stl import progression
from feasibn_ros.stl.formula import (
    Always,
    And,
    Formula,
    Literal,
    Signal,
    Window,
    all_of,
    conjuncts,
    horizon,
    operands,
    signals_of,
)
from feasibn_ros.stl.progression import LOST, MET, Sample
from feasibn_ros.stl.windows import always, is_open

_LEAST_HORIZON = 60.0  # s for which the rules of a shift are planned
_ONE_LAPSE = 3.5  # ticks within which a breach is still the last one
_TO_LEAVE = 20.0  # s that a plan allows for getting out of a keep-out
_JITTER = 0.5  # of a tick, by which a call may be late and still be covered by the last one's forecast


class Monitor:
    """It advances the `parts` of the formula tick by tick, and tells the shield what to keep out of.

    The keep-outs that are `standing` in a mission or its rules need no advancing: the stop check sees to them.
    """

    def __init__(self, mission: Mission, signals: SignalValues) -> None:
        self.mission, self.horizon, self.signals = mission, mission.horizon, signals
        self._truths: dict[Signal, bool] = {}  # of those that the parts speak of
        self.standing: list[Window] = []
        self.parts: list[Part] = []
        self.watched: list[Part] = []  # that are advanced, though nothing is yet done for them
        self._responses: list[Formula] = [*map(always, mission.responses)]  # what is left of them, with no end
        self.broken_rule: Formula | None = None  # one of those that was not certainly kept, even past the formula's end
        self.broken_at = -math.inf
        self.triggers = 0  # times that a response has been called for
        self._until: float | None = None  # the end of the last sample
        self._last: tuple[Tube, float] | None = None  # the last tick's motion, and its time
        self._take(conjuncts(mission.formula))

    def _take(self, formulas: Iterable[Formula]) -> None:
        for whole in formulas:
            rest, is_a_rule = whole, whole in self.mission.windowed_rules
            if isinstance(whole, Always):
                held = conjuncts(whole.operand)
                kept = [it for it in held if is_keep_out(self.mission.predicates, it, whole.start)]
                self.standing += [replace(whole, operand=it) for it in kept]
                if len(kept) == len(held):
                    continue
                rest = replace(whole, operand=all_of(it for it in held if it not in kept))
            self.parts.append(self.part(rest, is_a_rule=is_a_rule))
        self._standing_spans = list(self._keep_outs(And(tuple(self.standing))))

    def part(
        self, formula: Formula, sure: Formula | None = None, measured: Formula | None = None, is_a_rule: bool = False
    ) -> Part:
        """Of which so much is left; by default, all."""
        part = Part(formula, sure or formula, measured or sure or formula, is_a_rule=is_a_rule)
        part.guards = self._keep_outs(part.left)
        return part

    @property
    def is_a_shift(self) -> bool:
        """Whether the run has no end, and takes orders."""
        return self.horizon == math.inf

    def lift_horizon(self, shift: Mission) -> None:
        """Only the site's rules are left, and those that have no window hold for good."""
        begun, known = [it for it in self.parts if it.is_a_rule], conjuncts(self.mission.formula)
        self.mission, self.horizon, self.standing, self.parts = shift, math.inf, [], []
        self._take([it for it in shift.windowed_rules if it in known])
        self.parts = begun
        self._take([*shift.endless_rules, *(it for it in shift.windowed_rules if it not in known)])
        left: dict[Formula, Formula] = dict(zip(map(always, shift.responses), self._responses, strict=True))
        for part in self.parts:
            part.sure, part.measured = left.get(part.formula, part.sure), left.get(part.formula, part.measured)
            part.guards = self._keep_outs(part.left)

    def left_of_the_rules(self, booked: Collection[Part]) -> list[Formula]:
        """What a restart could not tell from the rules themselves."""
        endless = (
            [it.left for it in self.parts if it.is_endless and it not in booked] if self.is_a_shift else self._responses
        )
        owed = (it for left in endless for it in conjuncts(left) if not is_open(it))
        return [*(it.left for it in self.parts if it.is_a_rule and it.left not in (MET, LOST)), *owed]

    def watch(self, formula: Formula) -> list[Part]:
        """Its conjuncts, with times that count from the last tick."""
        parts = [Part(it, it, it) for it in conjuncts(formula)]
        if self._last:
            tube, now = self._last
            self._begin(parts, tube, now)
            self._advance(parts, tube, now, now)
        for part in parts:
            part.guards = self._keep_outs(part.left)
        self.watched += parts
        return parts

    def pursue(self, parts: Collection[Part]) -> None:
        self.forget(parts)
        self.parts += parts
        for part in (it for it in parts if it.left is not LOST):
            part.guards = self._keep_outs(part.left)

    def forget(self, parts: Collection[Part]) -> None:
        self.parts, self.watched = ([it for it in some if it not in parts] for some in (self.parts, self.watched))

    def skip(self, tube: Tube, now: float) -> None:
        """Up to `now`, the robot stood where it is, unwatched. It kept out of things, but made no visit."""
        predicates, since = self.mission.predicates, self.until

        def held(literal: Literal | Signal, _: bool) -> bool:
            if isinstance(literal, Signal):
                return literal.if_unknown
            is_kept_at_rest = not (predicates.attracts(literal) or predicates.moves(literal))
            return is_kept_at_rest and tube.room(predicates, literal)[1][0, 0] > 0

        for part in (*self.parts, *self.watched) if now > since else ():
            part.sure, part.measured = (
                progression.advance(it, Sample(since, now, held)) for it in (part.sure, part.measured)
            )
            self._note(part, now)
        self._until, self._last = max(now, since), (tube, now)

    @property
    def keep_outs(self) -> list[Span]:
        guards = [span for part in self.parts for span in part.guards]
        owed = (span for left in self._responses for span in self._keep_outs(left))
        return (
            self._standing_spans + guards + [it for it in owed if it not in guards and it not in self._standing_spans]
        )

    @property
    def until(self) -> float:
        """The time up to which the parts have been advanced."""
        return self._until or 0.0

    @until.setter
    def until(self, time: float) -> None:
        self._until = time

    @property
    def open(self) -> list[Part]:
        """Those that still ask for more than staying out of things."""
        return [it for it in self.parts if it.asks_more(self.mission.predicates) or self._is_being_broken(it)]

    @property
    def missed(self) -> list[Part]:
        return [it for it in self.parts if it.left is LOST]

    @property
    def doubtful(self) -> list[Part]:
        """Those that hold as measured, but by less than the estimate can be wrong."""
        return [it for it in self.parts if it.sure is LOST and it.measured is not LOST]

    def is_complete(self, now: float) -> bool:
        """A stay from the outset has to be sat out, unless it is a fence round other goals."""
        fence = self.horizon if self.parts else math.inf
        stays = (it for it in self.standing if now < it.end < fence and self.mission.predicates.attracts(it.operand))
        return not self.open and not any(stays)

    def remaining(self, now: float, without: Collection[Part] = ()) -> Formula:
        """As a formula for a run that begins at `now`."""
        return all_of(self.to_plan(now, [it for it in self.parts if it not in without]))

    def to_plan(self, now: float, parts: Collection[Part], more: Sequence[Formula] = ()) -> dict[Formula, list[Part]]:
        """The conjuncts of a plan, each with the parts that it serves. What has no end gets that of the rest."""
        pieces = [(it, [part]) for part in parts if part.left not in (MET, LOST) for it in self._plannable(part, now)]
        pieces += [(it, []) for it in more]
        ends = [self.horizon - now, *(horizon(node) for it, _ in pieces for node in (it, *operands(it)))]
        last = max(filter(math.isfinite, ends), default=0.0)
        last = max(last, _LEAST_HORIZON) if self.is_a_shift else last
        # In a shift, what an order kept the robot out of ends with that order.
        given_up = [it for it in self.parts if (it not in parts or it.left is LOST) and not self.is_a_shift]
        spans = self._standing_spans + [span for it in given_up for span in it.guards]
        pieces += [
            (Always(max(start - now, 0.0), min(end - now, last), held), []) for held, start, end in spans if end > now
        ]
        served: dict[Formula, list[Part]] = defaultdict(list)
        for piece, some in pieces:
            served[closed_at(piece, last)] += some
        return served

    def _plannable(self, part: Part, now: float) -> list[Formula]:
        """A keep-out that has come into force round the robot is to be left."""
        if not self.is_a_shift:
            return list(conjuncts(part.rebased(now)))
        pieces = plannable(part.rebased(now), self.signals)
        is_inside = self._is_being_broken(part) and all(self.mission.predicates.is_about_position(it) for it in pieces)
        return [replace(it, start=_TO_LEAVE) if is_inside and isinstance(it, Always) else it for it in pieces]

    def notice_signals(self) -> None:
        """Before the tick's constraints are asked for."""
        truths = {it: self.signals.holds(it) for part in self.parts for it in part.signals}
        if any(self._truths.get(it, holds) != holds for it, holds in truths.items()):
            self.triggers += 1
        for part in (it for it in self.parts if it.signals and truths != self._truths and it.left is not LOST):
            part.guards = self._keep_outs(part.left)
        self._truths = truths

    def awaited(self, parts: Iterable[Part]) -> list[str]:
        """The signals that some of the parts are waiting for."""
        names = (
            signal.name for it in parts if it.signals for wait in waits(it.left) for signal in signals_of(wait.right)
        )
        return list(dict.fromkeys(names))

    def forget_what_is_decided(self, booked: Collection[Part]) -> None:
        """Of the rules that had a window, in a shift."""
        for part in [it for it in self.parts if it.left in (MET, LOST) and it not in booked]:
            self.parts.remove(part)
            if part.left is LOST:
                self.broken_rule, self.broken_at = part.formula, part.missed_at

    def owed(self, now: float) -> list[Formula]:
        """The responses that the rules have called for, as formulas for a run that begins at `now`."""
        due = (part for left in self._responses for part in conjuncts(left) if not is_open(part))
        return [progression.rebased(it, now) for it in due if horizon(it) > now]

    def take_on(self, owed: list[Formula]) -> None:
        """Before the first tick: what the last mission still owed the rules."""
        known = [it.formula for it in self.parts] + self.standing
        self.parts += [self.part(it, is_a_rule=True) for it in owed if it not in known]
        self._responses = [all_of([*self._responses[:1], *owed]), *self._responses[1:]] if owed else self._responses

    def concede(self) -> None:
        """Stop pursuing what has been met as measured: the robot has gone as deep into it as it can."""
        for part in self.parts:
            if part.sure is not MET and part.measured is MET:
                part.sure = LOST

    def give_up(self, part: Part, now: float) -> None:
        part.sure = part.measured = LOST
        part.missed_at = now

    def record(self, tube: Tube, now: float) -> None:
        """`tube` is the motion from `now` until the next tick."""
        if self._until is None:
            self._until = 0.0
            self._begin([*self.parts, *self.watched], tube, 0.0)
        if now + self.mission.dt <= self._until:
            return
        start, self._until, self._last = self._until, now + self.mission.dt, (tube, now)
        sample = Sample(start, self._until, self._judge(tube, now, start, certainly=True))
        for index, rule in enumerate(self.mission.responses):
            self._responses[index] = progression.advance(self._responses[index], sample)
            if self._responses[index] is LOST:
                self.broken_rule, self.broken_at, self._responses[index] = rule, now, Always(sample.end, math.inf, rule)
        self._advance([*self.parts, *self.watched], tube, now, start)

    def _judge(self, tube: Tube, now: float, start: float, certainly: bool) -> Callable[[Literal | Signal, bool], bool]:
        """Whether a literal holds from `start` to the end of the tick, or only at that end."""
        predicates = self.mission.predicates
        unwatched = now - start if certainly and now - start >= _JITTER * self.mission.dt else 0.0

        def holds(literal: Literal | Signal, throughout: bool) -> bool:
            if isinstance(literal, Signal):
                return self.signals.holds(literal)
            measured, worst = tube.room(predicates, literal)
            values = worst[0] if certainly else measured[0]
            if not throughout:
                return bool(values[-1] > 0)
            margin = unwatched * predicates.fastest_change(literal) if unwatched else 0.0
            return bool(values.min() > margin)

        return holds

    def _advance(self, parts: Iterable[Part], tube: Tube, now: float, start: float) -> None:
        """Each part is followed twice: by what surely held, and by what was measured. Mostly once does for both."""
        assert self._until is not None
        end, agreed = self._until, True
        position, travel = tube.x[:, 0, 0].take(self.mission.model.place).tolist(), sum(tube.stride[0].tolist())
        certainly, as_measured = (self._judge(tube, now, start, it) for it in (True, False))

        def surely(literal: Literal | Signal, throughout: bool) -> bool:
            nonlocal agreed
            sure = certainly(literal, throughout)
            agreed &= sure or not as_measured(literal, throughout)
            return sure

        for part in (it for it in parts if not it.is_dormant(self.mission.predicates, position, travel, end)):
            if (held := part.held_throughout(start, end)) and certainly(held, True):
                continue
            before, alike = part.left, part.sure is part.measured
            agreed = True  # until `surely` meets a literal on which the two differ
            part.sure = progression.advance(part.sure, Sample(start, end, surely))
            if alike and agreed:
                part.measured = part.sure
            else:
                part.measured = progression.advance(part.measured, Sample(start, end, as_measured))
            if part.left is not before:
                is_called_for = part.is_a_response and len(conjuncts(part.left)) > len(conjuncts(before))
                self.triggers += is_called_for and part not in self.watched
                self._note(part, now)

    def _note(self, part: Part, now: float) -> None:
        """What is left of it has changed. One that has no end begins again when it is broken."""
        if part.sure is LOST and isinstance(part.formula, Always) and part.is_endless:
            is_new, part.broken_at = now > part.broken_at + _ONE_LAPSE * self.mission.dt, now
            part.lapses += is_new
            self.broken_rule, self.broken_at = part.formula.operand, now
            self.triggers += is_new
            part.sure = part.measured = replace(part.formula, start=now + self.mission.dt)
        if part.left is LOST:
            part.missed_at = min(part.missed_at, now)
        else:
            part.guards = self._keep_outs(part.left)

    def _begin(self, parts: Iterable[Part], tube: Tube, now: float) -> None:
        def holds(certainly: bool, literal: Literal | Signal, _: bool) -> bool:
            if isinstance(literal, Signal):
                return self.signals.holds(literal)
            measured, worst = tube.room(self.mission.predicates, literal)
            return bool((worst if certainly else measured)[0, 0] > 0)

        for part in parts:
            part.sure, measured = (
                progression.begin(part.formula, Sample(now, now, partial(holds, it))) for it in (True, False)
            )
            part.measured = part.sure if measured == part.sure else measured
            self._note(part, now)

    def _is_being_broken(self, part: Part) -> bool:
        return self.until < part.broken_at + _ONE_LAPSE * self.mission.dt and bool(part.guards)

    def _keep_outs(self, left: Formula) -> tuple[Span, ...]:
        return tuple(keep_outs(self.mission.predicates, self.signals.as_it_stands(left), self.horizon))
