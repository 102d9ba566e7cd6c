"""Finds, at each tick, the contacts of a set of tasks. Nothing here is differentiated."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.geometry import contacts, edges
from feasibn_ros.geometry.shapes import Polygon, Shape
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.timed_plan import Task
from feasibn_ros.stl.formula import Compare


class TaskContacts:
    """Tasks are batched by the kind of their shape, so that thirty obstacles cost little more than one."""

    def __init__(self, mission: Mission, tasks: Sequence[Task], outputs: tuple[int, ...], reach: float) -> None:
        self.reach = reach
        self.clearances = np.zeros(len(tasks))
        self.others: list[tuple[int, Shape, bool]] = []
        fixed: dict[int, np.ndarray] = {}
        convex: dict[int, np.ndarray] = {}
        for owner, literal in enumerate(task.literal for task in tasks):
            if isinstance(literal, Compare):
                axis = (np.array(outputs) == mission.model.states.index(literal.state))[:, None]
                fixed[owner] = contacts.make(axis * literal.bound, axis * (1.0 if literal.above else -1.0))
                continue
            shape = mission.regions[literal.name].shape
            self.clearances[owner] = mission.predicates.clearance(literal)
            if (table := shape.fixed_contacts(literal.inside)) is not None:
                fixed[owner] = table
            elif isinstance(shape, Polygon) and shape.convex:
                convex[owner] = shape.hull(literal.inside)
            else:
                self.others.append((owner, shape, literal.inside))
        self.fixed = np.concatenate([np.empty((contacts.size(len(outputs)), 0)), *fixed.values()], axis=1)[:, None]
        self.convex = edges.ConvexStack(list(convex.values())) if convex else None
        self.convex_owners = np.array(list(convex), dtype=int)
        fixed_owners = [owner for owner, table in fixed.items() for _ in table.T]
        self.owners = np.array([*fixed_owners, *convex], dtype=int)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(fields, runs, rows) contacts and the task of each row, for (outputs, runs, tasks) points."""
        tables, owners = [self.fixed.repeat(points.shape[1], axis=1)], [self.owners]
        if self.convex:
            own = points.take(self.convex_owners, 2)
            tables.append(edges.edge_contacts(self.convex.nearest(own), own, False, True))
        for owner, shape, inside in self.others:
            tables.append(shape.contacts_near(points[:, :, owner], inside, self.reach))
            owners.append(np.full(tables[-1].shape[2], owner))
        table, owner = np.concatenate(tables, axis=2), np.concatenate(owners)
        table[contacts.OFFSET] -= self.clearances[owner]
        return table, owner
