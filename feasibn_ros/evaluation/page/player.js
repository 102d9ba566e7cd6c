// Plays one run over the layout figure. `view` maps metres to the figure, as shares of its width and height.
const run = JSON.parse(document.getElementById("run").textContent);
const [canvas, slider, button, clock] = ["stage", "time", "play", "clock"].map((id) => document.getElementById(id));
const pen = canvas.getContext("2d");
const [left, top_, right, bottom] = run.view.box;
const place = ([x, y]) => [
  canvas.width * (left + x * run.view.scale[0]),
  canvas.height * (bottom - y * run.view.scale[1]),
];

function trace(points, colour, fill) {
  pen.beginPath();
  points.forEach((point) => pen.lineTo(...place(point)));
  pen.strokeStyle = colour;
  if (fill) {
    pen.closePath();
    pen.fillStyle = fill;
    pen.fill();
  }
  pen.stroke();
}

function draw() {
  const index = Number(slider.value);
  const frame = run.frames[index];
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.save();
  pen.beginPath();
  pen.rect(canvas.width * left, canvas.height * top_, canvas.width * (right - left), canvas.height * (bottom - top_));
  pen.clip();
  pen.lineWidth = 2.5;
  frame.sets.forEach((outline) => trace(outline, "#e69f00", "#e69f0018"));
  frame.moving.forEach((outline) => trace(outline, "#374151", "#37415166"));
  trace(run.frames.slice(0, index + 1).map((it) => it.robot), "#0072b2");
  pen.setLineDash([8, 6]);
  trace(frame.route ?? [], "#111827");
  pen.setLineDash([]);
  (frame.walkers ?? []).forEach((line) => trace(line, "#9333ea"));
  pen.fillStyle = "#c2272d";
  (frame.remembered ?? []).map(place).forEach(([x, y]) => pen.fillRect(x - 2, y - 2, 4, 4));
  if (frame.outline) {
    trace(frame.outline, "#0072b2", "#0072b2");
  } else {
    pen.beginPath();
    pen.arc(...place(frame.robot), Math.max(7, canvas.width * run.radius * run.view.scale[0]), 0, 2 * Math.PI);
    pen.fillStyle = "#0072b2";
    pen.fill();
  }
  pen.restore();
  clock.textContent = `${frame.t.toFixed(1)} s, ${frame.status}`;
}

let timer = null;
function pause() {
  clearInterval(timer);
  timer = null;
  button.textContent = "Play";
}
button.addEventListener("click", () => {
  if (timer) return pause();
  if (slider.value === slider.max) slider.value = 0;
  button.textContent = "Pause";
  timer = setInterval(() => {
    slider.value = Number(slider.value) + 1;
    draw();
    if (slider.value === slider.max) pause();
  }, Math.min(1000 * run.step, 80));
});
slider.addEventListener("input", () => {
  pause();
  draw();
});
slider.max = run.frames.length - 1;
draw();
