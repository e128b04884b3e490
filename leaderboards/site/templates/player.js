// The player's controls and charts. Its data is what `player_data` gives, and stage.js draws the bodies.
const COLOURS = ["#0072b2", "#cc4f9b"];
const PLAYING_TIME = 15; // [s] for a whole episode

const root = document.getElementById("player");
const find = (selector) => root.querySelector(selector);
const task = JSON.parse(find("script[type='application/json']").textContent);
const panes = [...root.querySelectorAll(".pane")];
const slider = find(".time");
const angles = { turn: task.turn, tilt: task.tilt };
const choices = [find(".role"), find(".view"), ...root.querySelectorAll(".policy")];
let time = 0; // [s]
let lastTick = null; // of the animation, while it plays

const shortFigure = (value) => String(Number(value.toPrecision(3)));

function clipOf(pane) {
  return task.policies[pane.querySelector(".policy").value].clips[find(".role").value];
}

// The first frame at or after `time`, or else the last.
function frameAt(clip, time) {
  const frame = clip.time.findIndex((each) => each >= time);
  return frame < 0 ? clip.time.length - 1 : frame;
}

// The bodies between two frames. What never changes has one frame only.
function momentOf(clip, time) {
  const after = frameAt(clip, time);
  const before = Math.max(after - 1, 0);
  const share = after === before ? 1 : Math.min((time - clip.time[before]) / (clip.time[after] - clip.time[before]), 1);
  const between = (frames) => {
    const [a, b] = frames.length > 1 ? [frames[before], frames[after]] : [frames[0], frames[0]];
    return a.map((value, i) => value + share * (b[i] - value));
  };
  const trail = clip.position.slice(0, after);
  return { position: between(clip.position), target: between(clip.target), attitude: between(clip.attitude), trail };
}

// The ticks of a chart's vertical axis, from the lowest, and the function under which they are evenly spaced.
function axisOf(name, values) {
  const most = Math.max(...values, 0) || 1;
  if (name === "power") {
    const top = Number((1.1 * most).toPrecision(2));
    return { ticks: [0, top / 2, top], spacing: (value) => value };
  }
  const first = Math.max(Math.floor(Math.log10(Math.min(...values, 0.5))), -2);
  const decades = Math.max(Math.ceil(Math.log10(most)), 1) - first;
  return { ticks: Array.from({ length: decades + 1 }, (_, i) => 10 ** (first + i)), spacing: Math.log10 };
}

function drawChart(name, clips, time) {
  const { pen, width, height } = penOf(find(`.chart.${name}`));
  const { ticks, spacing } = axisOf(name, clips.flatMap((clip) => clip?.[name] ?? []));
  const [low, high] = [spacing(ticks[0]), spacing(ticks.at(-1))];
  const x = (seconds) => 46 + ((width - 52) * seconds) / task.horizon;
  const y = (value) => height - 20 - ((height - 28) * (spacing(Math.max(value, ticks[0])) - low)) / (high - low);
  pen.fillStyle = "#f0f2f4";
  pen.fillRect(x(task.scoredFrom), 8, x(task.horizon) - x(task.scoredFrom), height - 28);
  Object.assign(pen, { fillStyle: "#57606a", textAlign: "right" });
  for (const tick of ticks) {
    stroke(pen, [[x(0), y(tick)], [x(task.horizon), y(tick)]], name === "error" && tick === 1 ? TARGET : FAINT, 1);
    pen.fillText(shortFigure(tick), 41, y(tick) + 4);
  }
  pen.fillText(`${shortFigure(task.horizon)} s`, x(task.horizon), height - 4);
  pen.fillText("0", x(0) + 4, height - 4);
  clips.forEach((clip, side) => {
    if (clip) stroke(pen, clip.time.map((seconds, i) => [x(seconds), y(clip[name][i])]), COLOURS[side], 1.6);
  });
  stroke(pen, [[x(time), 8], [x(time), height - 20]], "#1f2328", 1);
  const now = clips.map((clip) => (clip ? shortFigure(clip[name][frameAt(clip, time)]) : "–"));
  find(`small.${name}`).textContent = `now ${now.join(" and ")}`;
}

// When the last of the chosen episodes ends.
const endOf = (clips) => Math.max(...clips.filter(Boolean).map((clip) => clip.time.at(-1)), 0);

function draw() {
  const clips = panes.map(clipOf);
  const posed = clips.filter((clip) => clip?.position);
  time = Math.min(time, endOf(clips));
  const view = find(".view").value === "plan" ? task.view : viewOf(task.view, angles.turn, angles.tilt);
  const extent = extentOf(task, posed, view);
  panes.forEach((pane, side) => {
    const clip = clips[side];
    const canvas = pane.querySelector(".stage");
    pane.querySelector("small").textContent = clip?.caption ?? "This policy has no such animation.";
    const failure = clip?.failure && time >= clip.time.at(-1) ? `${clip.failure}. The episode ends here.` : "";
    if (pane.querySelector(".failure").textContent !== failure) pane.querySelector(".failure").textContent = failure;
    if (clip?.map) drawMap(canvas, task.places, clip.map[frameAt(clip, time)]);
    else if (clip) drawStage(canvas, task, momentOf(clip, time), view, extent, COLOURS[side]);
    else penOf(canvas);
  });
  find(".view").hidden = find(".of-bodies").hidden = !posed.length;
  find(".of-map").hidden = !clips.some((clip) => clip?.map);
  for (const name of ["error", "power"]) drawChart(name, clips, time);
  slider.value = time;
  find(".clock").textContent = `${time.toFixed(task.horizon < 1000 ? 1 : 0)} s`;
}

function setPlaying(playing) {
  lastTick = playing ? performance.now() : null;
  find(".play").textContent = playing ? "Pause" : "Play";
}

function tick() {
  if (lastTick === null) return;
  const now = performance.now();
  time += ((now - lastTick) / 1000 / PLAYING_TIME) * task.horizon;
  lastTick = now;
  if (time >= endOf(panes.map(clipOf))) setPlaying(false);
  draw();
  requestAnimationFrame(tick);
}

// The choices are kept in the address, as "#play=ROLE,VIEW,LEFT,RIGHT", so that links, Back and Forward all set them.
function followAddress() {
  const isLinked = location.hash.startsWith("#play=");
  const given = isLinked ? location.hash.slice("#play=".length).split(",") : [];
  choices.forEach((choice, i) => {
    choice.value = given[i];
    if (choice.selectedIndex < 0) choice.selectedIndex = Math.max(i - 2, 0);
  });
  draw();
  return isLinked;
}

function turn(pane, right, down) {
  if (find(".view").value === "plan" || !clipOf(pane)?.position) return false;
  angles.turn += right;
  angles.tilt = Math.min(Math.max(angles.tilt - down, 0), Math.PI / 2);
  draw();
  return true;
}

find(".play").addEventListener("click", () => {
  if (lastTick === null && time >= 0.999 * endOf(panes.map(clipOf))) time = 0;
  setPlaying(lastTick === null);
  tick();
});
slider.addEventListener("input", () => {
  time = Number(slider.value) > 0.999 * task.horizon ? Infinity : Number(slider.value);
  draw();
});
for (const choice of choices) {
  choice.addEventListener("change", () => {
    history.replaceState(null, "", `#play=${choices.map((each) => each.value).join(",")}`);
    draw();
  });
}
panes.forEach((pane, side) => {
  const stage = pane.querySelector(".stage");
  pane.querySelector("i").style.color = COLOURS[side];
  stage.addEventListener("pointermove", (event) => event.buttons && turn(pane, event.movementX / 100, event.movementY / 100));
  stage.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] }[event.key];
    if (step && turn(pane, ...step)) event.preventDefault();
  });
});
addEventListener("hashchange", () => {
  time = 0;
  if (!followAddress()) return;
  root.scrollIntoView();
  find(".play").focus({ preventScroll: true });
});
addEventListener("pageshow", followAddress);
addEventListener("resize", draw);
followAddress();
