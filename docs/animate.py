"""Draws the README's animation from the bundled closed_door mission: python docs/animate.py"""

import io
from pathlib import Path

import numpy as np
from matplotlib.patches import Circle
from PIL import Image

from feasibn_ros.evaluation import figures, floor_plan
from feasibn_ros.evaluation.rehearsals import Frame, rehearse
from feasibn_ros.executive.subject import Subject
from feasibn_ros.simulation.scenery import BODY

ROBOT, REMEMBERED, PERSON = figures.COLOURS[0], "#c2272d", figures.COLOURS[3]
TICKS_A_FRAME = 7

subject = Subject.load("closed_door")
mission, frames = subject.mission, list[Frame]()
run = rehearse(subject, 0, 0, frames)
figure = floor_plan.layout(mission)
figure.set_size_inches(7.5, 5.2)
axes, images = figure.axes[0], []
axes.get_legend().remove()
last = next(tick for tick, it in enumerate(frames) if it.step.finished)
for tick in [*range(0, last, TICKS_A_FRAME), last]:
    t, step, snapshot = frames[tick]
    drawn = axes.plot(*run.log.x[:2, : tick + 1], color=ROBOT)
    drawn += axes.plot(*snapshot.route, "--", color=ROBOT, lw=1)
    drawn += axes.plot(*snapshot.remembered, ".", color=REMEMBERED, ms=3)
    drawn.append(axes.add_patch(Circle(run.log.x[:2, tick], mission.robot.radius, color=ROBOT, zorder=4)))
    for place in run.scenery.people(np.array([t]))[:, 0]:
        drawn.append(axes.add_patch(Circle((place.real, place.imag), BODY, color=PERSON)))
    for place, velocity in snapshot.walkers.T:
        way = place + velocity * np.array([0, 1.5])
        drawn += axes.plot(way.real, way.imag, color=PERSON)
    axes.set_title(f"{mission.spec}\nt = {t:2.0f} s, plan {snapshot.plans}, {step.status}", family="monospace", size=10)
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=75)
    images.append(Image.open(buffer).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    for artist in drawn:
        artist.remove()
durations = [120] * (len(images) - 1) + [1500]
images[0].save(Path(__file__).with_name("run.gif"), save_all=True, append_images=images[1:], duration=durations, loop=0)
