"""What the caller sees of an order."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import Any

DISPLACED = "it was displaced by"  # how the reason begins for one that a more urgent order has pushed out


class OrderState(str, Enum):
    PENDING = "pending"  # not yet answered
    ACCEPTED = "accepted"  # it can be met together with all else that is accepted
    REFUSED = "refused"
    MET = "met"
    DROPPED = "dropped"  # given up ahead of time
    MISSED = "missed"  # its window passed while it was still accepted
    CANCELLED = "cancelled"

    def __str__(self) -> str:
        return self.value


@dataclass(eq=False)
class Order:
    """A formula that is run beside the others. The controller keeps it up to date; times are those of `step`."""

    name: str
    spec: str
    priority: int
    submitted: float  # from when its windows count
    state: OrderState = OrderState.PENDING
    reason: str = ""  # why it was refused, dropped or missed; or, while it is accepted, why it may be late
    eta: float = math.inf  # when it is expected to be met, or was
    promised: float = math.inf  # the ETA when it was accepted
    next_stop: str = ""
    lapses: int = 0
    number: int = 0  # among the orders of its run
    regions: Any = None  # its own, as they were given
    robot: str = ""  # that has it, if it was offered to the fleet

    @property
    def is_open(self) -> bool:
        return self.state in (OrderState.PENDING, OrderState.ACCEPTED)
