"""The part of the plane that a display shows: the site, and a caption below it."""

from typing import NamedTuple

import numpy as np

from feasibn_ros.mission.mission import Mission

LINE_LETTERS = 76  # in a line of the caption
_LETTERS_ACROSS = 42  # letters' heights that span the site
_CAPTION_LINES = 8  # that the view leaves room for
_LEADING = 1.35  # letters' heights from one line to the next
_BORDER = 2.0  # letters' heights round it all
_LEAST_SIZE = 3.0  # m
_OPEN_GROUND = 5.0  # m round the origin, for a site with no region


class View(NamedTuple):
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, mission: Mission) -> "View":
        corners = [it.shape.extent()[:, :2] for it in mission.regions.values()]
        if "start" in mission.document or not corners:
            corners.append(mission.start[:, :2] + (0 if corners else [[-_OPEN_GROUND], [_OPEN_GROUND]]))
        return cls(np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0))

    @property
    def letter(self) -> float:
        """The height of one."""
        return max(float((self.high - self.low).max()), _LEAST_SIZE) / _LETTERS_ACROSS

    def caption_line(self, row: int) -> tuple[float, float]:
        """Its middle."""
        return (self.low[0] + self.high[0]) / 2, self.low[1] - (row + 2) * _LEADING * self.letter

    def camera(self, width: int, height: int) -> dict[str, float]:
        """For RViz's TopDownOrtho, in a panel of that many pixels."""
        middle, bottom = self.caption_line(_CAPTION_LINES - 1)
        across, up = (_LETTERS_ACROSS + 2 * _BORDER) * self.letter, self.high[1] - bottom + 2 * _BORDER * self.letter
        return {
            "Scale": float(min(width / across, height / up)),
            "X": float(middle),
            "Y": float(bottom + self.high[1]) / 2,
        }
