"""A Nav2 speed mask, as the regions and the rules that it stands for (`costmap_filters/speed_filter.cpp`)."""

import numpy as np

from feasibn_ros.documents.fields import Field
from feasibn_ros.geometry.occupancy import OCCUPIED
from feasibn_ros.geometry.shapes import GridSource
from feasibn_ros.models.robot import read_robot

MAX_LEVELS = 6  # of speed; more are merged, each with the next slower
_KEYS = ("file", "base", "multiplier", "percent")
_SLOWEST = 0.02  # m/s


def with_speed_mask_spelt_out(root: Field, grids: GridSource) -> Field:
    keys = dict(root.mapping())
    if "speed_mask" not in keys or "robot" not in keys:
        return root
    entry, robot = keys.pop("speed_mask"), read_robot(keys["robot"])
    mask, speeds = entry.mapping(_KEYS, required=("file", "base", "multiplier")), robot.model.velocities
    top = max((robot.limit(it)[1] for it in speeds if it in robot.model.states), default=np.inf)
    if not np.isfinite(top):
        raise entry.error("it needs a unicycle or a double integrator, with a limit on its speed")
    cells = grids(mask["file"]).cells
    values = np.intersect1d(cells, np.arange(1, OCCUPIED + 1))  # 0 is no limit, and -1 unknown.
    limits = mask["base"].number() + mask["multiplier"].number() * values
    limits = limits * top / 100 if "percent" in mask and mask["percent"].flag() else limits
    # Nav2 takes a limit of 0, or one that is out of range, for none.
    values, limits = values[(limits > 0) & (limits < top)], limits[(limits > 0) & (limits < top)]

    regions, rules = {}, [f"({keys['rules'].text()})"] if "rules" in keys else []
    for level in np.array_split(np.arange(len(values)), min(len(values), MAX_LEVELS)) if len(values) else ():
        name, most = f"speed_mask_{values[level[0]]}", max(limits[level].min() / len(speeds) ** 0.5, _SLOWEST)
        regions[name] = {"shape": "mask", "file": mask["file"].text(), "values": values[level[[0, -1]]].tolist()}
        bounds = [f"{it} <= {most:.3g}" for it in speeds] + [
            f"{it} >= {-most:.3g}" for it in speeds if robot.limit(it)[0] < -most
        ]
        rules.append(f"G ({name} -> ({' and '.join(bounds)}))")
    drawn = keys["regions"].mapping() if "regions" in keys else {}
    keys["regions"] = Field(drawn | Field.of(regions, entry.place, "regions").mapping(), entry.place, "regions")
    if rules:
        keys["rules"] = Field(" and ".join(rules), keys.get("rules", entry).place, "rules")
    return Field(keys, root.place, root.key)
