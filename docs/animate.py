"""Draws the README's animation from the bundled turtlebot3 policy: python docs/animate.py"""

import io
from pathlib import Path

import numpy as np
from matplotlib.patches import Circle
from PIL import Image

from feasibn_ros.control.policy import Policy
from feasibn_ros.evaluation import figures
from feasibn_ros.evaluation.recording import record
from feasibn_ros.simulation.simulate import Draw

policy = Policy.load("turtlebot3")
mission = policy.mission
run = record(policy, Draw.random(mission, 1, np.random.default_rng(0)))
figure = figures.layout(mission)
figure.set_size_inches(7, 5.2)
axes, frames = figure.axes[0], []
axes.get_legend().remove()
for tick in [*range(0, mission.ticks, 10), mission.ticks - 1]:
    drawn = axes.plot(*run.x[:2, 0, : tick + 1], color=figures.COLOURS[0])
    drawn.append(axes.add_patch(Circle(run.x[:2, 0, tick], mission.robot.radius, color=figures.COLOURS[0], zorder=4)))
    for outline in run.sets[tick].values():
        drawn += axes.fill(*outline, fill=False, edgecolor=figures.COLOURS[4], lw=1.5)
    axes.set_title(f"{mission.spec}\nt = {run.times[tick]:.0f} s", family="monospace", fontsize=10)
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=75)
    frames.append(Image.open(buffer).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    for artist in drawn:
        artist.remove()
durations = [120] * (len(frames) - 1) + [1500]
frames[0].save(Path(__file__).with_name("run.gif"), save_all=True, append_images=frames[1:], duration=durations, loop=0)
