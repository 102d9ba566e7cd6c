"""Nearest edges of polygons and maps. Points are (2, ...) arrays."""

import numpy as np

from feasibn_ros.arrays import dot
from feasibn_ros.geometry import contacts


def edge_table(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(start, unit direction, length) of each edge, along the first axis. The region lies to an edge's left."""
    length = np.hypot(*(ends - starts))
    return np.concatenate([starts, (ends - starts) / length, length[None]])


def project(edges: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far along the edge its nearest point is, how far past that the point lies, and how far to the right."""
    dx, dy = points[0] - edges[0], points[1] - edges[1]
    along = dx * edges[2] + dy * edges[3]
    within = np.minimum(np.maximum(along, 0.0), edges[4])
    return within, along - within, dx * edges[3] - dy * edges[2]


def distance(edges: np.ndarray, points: np.ndarray) -> np.ndarray:
    _, past, right = project(edges, points)
    return np.sqrt(past * past + right * right)


def within(edges: np.ndarray, points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The indices of the edges that come within the `reach` of any of (2, n) points."""
    spread = np.hypot(*(points - points[:, :1]))
    around = np.flatnonzero(distance(edges, points[:, 0]) <= (spread + reach).max())
    return around[(distance(edges[:, around, None], points[:, None]) <= reach).any(axis=1)]


def edge_contacts(edges: np.ndarray, points: np.ndarray, inside: bool, welcome: np.ndarray | bool) -> np.ndarray:
    """Each point's contact with its edge. `welcome` says whether the point is on the wanted side of the region."""
    along = dot(points - edges[:2], edges[2:4])
    within = np.minimum(np.maximum(along, 0.0), edges[4])
    corner = 1.0 * (within != along)
    facing = corner - 1.0 if inside else 1.0 - corner
    table = contacts.make(
        edges[:2] + within * edges[2:4], bend=corner if welcome is True else corner * (2.0 * welcome - 1)
    )
    table[2], table[3] = facing * edges[3], -facing * edges[2]
    return table


class ConvexStack:
    """Several convex polygons, searched at once: the nearest edge is the one that separates the point most."""

    def __init__(self, polygons: list[np.ndarray]) -> None:
        most = max(edges.shape[1] for edges in polygons)
        self.edges = np.stack([edges[:, np.arange(most) % edges.shape[1]] for edges in polygons], axis=1)
        self.normals = np.stack([self.edges[3], -self.edges[2]], axis=1)  # (polygon, 2, edge)
        self.levels = self.edges[0] * self.edges[3] - self.edges[1] * self.edges[2]
        self.table, self.firsts = self.edges.reshape(5, -1), most * np.arange(len(polygons))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The nearest edges to (2, n, polygon) points."""
        separation = points.T @ self.normals
        separation -= self.levels[:, None]
        return self.table.take(separation.argmax(axis=2).T + self.firsts, 1)
