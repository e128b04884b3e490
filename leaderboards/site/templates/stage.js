// Draws a task's bodies on a canvas, in parallel projection. A vector is [x, y, z], and a matrix is its three rows.
const WINDINGS = ["#b87333", "#dea05a", "#8c5a32"];
const TARGET = "#2ea043";
const FAINT = "#d6dae0";
const SEGMENTS = 32; // of a ring

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const apply = (matrix, vector) => matrix.map((row) => dot(row, vector));
const multiply = (a, b) => a.map((row) => [0, 1, 2].map((j) => dot(row, b.map((other) => other[j]))));
const partOf = (frame, body, size) => frame.slice(size * body, size * (body + 1));

// The vector with `a` along `axis`, and `b` and `c` along the next two axes.
function around(axis, a, b, c) {
  const vector = [];
  [a, b, c].forEach((value, i) => (vector[(axis + i) % 3] = value));
  return vector;
}

function rotationOf(quaternion) {
  const length = Math.hypot(...quaternion);
  const [x, y, z, w] = quaternion.map((part) => part / length);
  return [
    [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
    [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
    [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
  ];
}

// Rows that point right, up and at the viewer: the `plan` view, turned about its normal and then tilted.
function viewOf(plan, turn, tilt) {
  const turned = [[Math.cos(turn), -Math.sin(turn), 0], [Math.sin(turn), Math.cos(turn), 0], [0, 0, 1]];
  const tilted = [[1, 0, 0], [0, Math.cos(tilt), Math.sin(tilt)], [0, -Math.sin(tilt), Math.cos(tilt)]];
  return multiply(multiply(tilted, turned), plan);
}

// A cleared pen that draws in CSS pixels, as finely as the screen allows.
function penOf(canvas) {
  const { width, height } = canvas.getBoundingClientRect();
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { lineCap: "round", lineJoin: "round", font: "12px system-ui, sans-serif" });
  return { pen, width, height };
}

function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

function stroke(pen, points, colour, width) {
  trace(pen, points);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.stroke();
}

function disc(pen, centre, radius, colour) {
  pen.beginPath();
  pen.arc(...centre, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

// The least and greatest place to the right and upward that the clips' bodies and targets take in a view [m].
function extentOf(task, clips, view) {
  const low = [Infinity, Infinity];
  const high = [-Infinity, -Infinity];
  for (const frame of clips.flatMap((clip) => [...clip.position, ...clip.target])) {
    task.bodies.forEach((body, i) => {
      const place = apply(view, partOf(frame, i, 3));
      for (const axis of [0, 1]) {
        low[axis] = Math.min(low[axis], place[axis] - 1.2 * body.hull);
        high[axis] = Math.max(high[axis], place[axis] + 1.2 * body.hull);
      }
    });
  }
  return { low, high };
}

// The far halves of the rings, the cube, and then the near halves. `place` takes a point of the body to the canvas.
function drawBody(pen, body, half, toView, place, width) {
  const rings = (near) =>
    body.radii.forEach((radius, axis) => {
      const angle = (k) => (2 * Math.PI * k) / SEGMENTS;
      const at = (k) => around(axis, 0, radius * Math.cos(angle(k)), radius * Math.sin(angle(k)));
      for (let k = 0; k < SEGMENTS; k++) {
        if (dot(toView[2], at(k + 0.5)) >= 0 === near) stroke(pen, [place(at(k)), place(at(k + 1))], WINDINGS[axis], width);
      }
    });
  rings(false);
  for (const axis of [0, 1, 2]) {
    const facing = toView[2][axis];
    const side = Math.sign(facing) * half;
    const corners = [[1, 1], [1, -1], [-1, -1], [-1, 1]].map(([u, v]) => place(around(axis, side, u * half, v * half)));
    trace(pen, corners);
    pen.fillStyle = `hsl(215 22% ${38 + 40 * Math.abs(facing)}%)`;
    pen.fill();
    stroke(pen, [...corners, corners[0]], "#3c4655", 0.6);
  }
  rings(true);
}

function drawScale(pen, zoom, height) {
  const decade = 10 ** Math.floor(Math.log10(100 / zoom));
  const length = decade * [5, 2, 1].find((step) => step * decade * zoom <= 100.001);
  stroke(pen, [[10, height - 10], [10 + length * zoom, height - 10]], "#1f2328", 2);
  pen.fillStyle = "#1f2328";
  pen.fillText(`${Number(length.toPrecision(1))} m`, 16 + length * zoom, height - 6);
}

// `moment` has the `position`, `target` and `attitude` of every body, and the earlier positions as its `trail`.
function drawStage(canvas, task, moment, view, extent, colour) {
  const { pen, width, height } = penOf(canvas);
  const { low, high } = extent;
  const zoom = Math.min((width - 16) / (high[0] - low[0]), (height - 32) / (high[1] - low[1]));
  const flat = ([x, y]) => [width / 2 + zoom * (x - (low[0] + high[0]) / 2), height / 2 - zoom * (y - (low[1] + high[1]) / 2)];
  const seen = (frame, i) => apply(view, partOf(frame, i, 3));
  if (task.track) stroke(pen, task.track.map((x) => flat(apply(view, [x, 0, 0]))), FAINT, 8);
  for (const ends of task.edges) stroke(pen, ends.map((i) => flat(seen(moment.position, i))), FAINT, 1);
  task.bodies.forEach((body, i) => {
    disc(pen, flat(seen(moment.position, i)), body.hull * zoom, "#8c959f1f");
    Object.assign(pen, { strokeStyle: "#8c959f", lineWidth: 1 });
    pen.stroke();
    stroke(pen, [moment.position, moment.target].map((frame) => flat(seen(frame, i))), TARGET, 0.6);
  });
  const farthestFirst = [...task.bodies.keys()].sort((i, j) => seen(moment.position, i)[2] - seen(moment.position, j)[2]);
  for (const i of farthestFirst) {
    const body = task.bodies[i];
    const centre = seen(moment.position, i);
    const toView = multiply(view, rotationOf(partOf(moment.attitude, i, 4)));
    const place = (point) => flat(apply(toView, point).map((value, axis) => value + centre[axis]));
    const radius = Math.min(...body.radii);
    drawBody(pen, body, task.core * radius, toView, place, Math.max(1, (radius * zoom) / 14));
  }
  for (const i of farthestFirst) stroke(pen, [...moment.trail, moment.position].map((frame) => flat(seen(frame, i))), colour, 2);
  for (const i of farthestFirst) disc(pen, flat(seen(moment.target, i)), 2.5, TARGET);
  drawScale(pen, zoom, height);
}

// A swarm as a dot at each of its `places`, coloured by the bodies' `errors` in tolerances.
function drawMap(canvas, places, errors) {
  const { pen, width, height } = penOf(canvas);
  const [xs, ys] = [0, 1].map((axis) => places.map((place) => place[axis]));
  const [left, right, low, high] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const spacing = Math.min(...places.slice(1).map(([x, y]) => Math.hypot(x - xs[0], y - ys[0])));
  const zoom = Math.min((width - 16) / (right - left + spacing), (height - 32) / (high - low + spacing));
  errors.forEach((error, i) => {
    const beyond = Math.log10(error);
    const colour = error > 1 ? `hsl(${30 - 30 * beyond} 90% ${55 - 25 * beyond}%)` : `hsl(140 45% ${92 - 62 * error}%)`;
    const centre = [width / 2 + zoom * (xs[i] - (left + right) / 2), height / 2 - 8 - zoom * (ys[i] - (low + high) / 2)];
    disc(pen, centre, 0.47 * spacing * zoom, colour);
  });
  drawScale(pen, zoom, height);
}
