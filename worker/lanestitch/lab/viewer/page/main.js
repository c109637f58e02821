// The controls, the clock, and the question to the server that comes every second.

import { pan, zoom } from "./diagram.js";
import { stepDoubt } from "./panel.js";
import "./plan.js";
import { ask, change, choose, chooseRoad, extent, fit, now, onFrame, reported, setClock, setTime, state } from "./state.js";
import { SPEEDS, VEHICLES } from "./strokes.js";
import * as words from "./words.js";

const { $, element, isStale } = words;
const ASK_EVERY = 700, FOLLOW_EVERY = 25; // Milliseconds.
const MOST_OFF = 8; // Seconds.
const CALM = matchMedia("(prefers-reduced-motion)");
const LOST = { level: "error", text: "lanestitch view does not answer. The page goes on once it does." };

const flip = (name, one, other) => change({ [name]: state[name] === one ? other : one });

function play() {
  if (state.following) return change({ following: false, playing: false, fitted: false });
  const { t0, t1 } = extent();
  setTime(state.time >= t1 ? t0 : state.time);
  change({ playing: !state.playing, fitted: state.fitted && !state.outline.live });
}

const ACTIONS = [
  [" ", "play", play],
  ["r", "rejects", () => change({ rejects: !state.rejects })],
  ["l", "follow", () => change({ following: state.outline.live, playing: false })],
  ["0", "fit", fit],
  ["+", "in", () => zoom(0.6, 0.6)],
  ["-", "out", () => zoom(1 / 0.6, 1 / 0.6)],
  ["=", null, () => zoom(0.6, 0.6)],
  ["b", null, () => state.road.counts.fragment && flip("stage", "before", "after")],
  ["c", null, () => flip("colour", "speed", "vehicle")],
  ["n", null, () => stepDoubt(1)],
  ["p", null, () => stepDoubt(-1)],
  ["/", null, () => $("text").select()],
  ["escape", null, () => choose(null)],
  ["arrowleft", null, () => pan(-0.15, 0)],
  ["arrowright", null, () => pan(0.15, 0)],
  ["arrowup", null, () => pan(0, 0.15)],
  ["arrowdown", null, () => pan(0, -0.15)],
];

for (const [, button, act] of ACTIONS) if (button) $(button).onclick = () => state.road && act();
onkeydown = (event) => {
  const key = event.key.toLowerCase(), act = ACTIONS.find(([own]) => own === key)?.[2], { target } = event;
  const isTaken = target.matches("#text, select") || (target.matches("#slider") && key.startsWith("arrow"));
  if (!act || !state.road || isTaken || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  act();
};
for (const name of ["lane", "stage", "colour"]) {
  $(name).onclick = ({ target: { value } }) => value && change({ [name]: name === "lane" ? Number(value) : value });
}
$("road").onchange = ({ target }) => (chooseRoad(Number(target.value)), target.blur());
$("rate").onchange = ({ target }) => (change({ rate: Number(target.value) }), target.blur());
$("slider").oninput = ({ target }) => {
  const { t0, t1 } = extent();
  setTime(t0 + target.value * (t1 - t0));
  change({ following: false, fitted: state.fitted && !state.outline.live });
  keepTimeInView();
};
$("ramp").style.background = `linear-gradient(to right, ${SPEEDS})`;
$("swatches").style.background = `linear-gradient(to right, ${VEHICLES.map((ink, at) => `${ink} 0 ${(100 * (at + 1)) / VEHICLES.length}%`)})`;
new ResizeObserver(() => change()).observe($("diagram"));

function keepTimeInView() {
  const { time, view } = state, span = view.t1 - view.t0;
  if (time < view.t0 || time > view.t1) change({ view: { ...view, t0: time - 0.2 * span, t1: time + 0.8 * span } });
}

let lastStamp = null, nextFrame = null;

function runClock(stamp) {
  const passed = lastStamp === null ? 0 : Math.min(stamp - lastStamp, 1500) / 1000, { view } = state;
  lastStamp = state.playing || state.following ? stamp : null;
  if (state.following) {
    const span = view.t1 - view.t0, t1 = now() + 0.01 * span;
    // The delay changes with the traffic. Time makes up for that by running a little fast or slow.
    const off = reported() - state.time - passed, easing = Math.min(Math.max(off, -passed / 4), passed / 4);
    Object.assign(state, { view: { ...view, t0: t1 - span, t1 }, time: state.time + passed + (Math.abs(off) > MOST_OFF || state.road.now ? off : easing) });
    clearTimeout(nextFrame);
    nextFrame = setTimeout(change, CALM.matches ? 1000 : FOLLOW_EVERY);
  } else if (state.playing) {
    const time = state.time + passed * state.rate, end = state.outline.live ? reported() : extent().t1;
    change({ time: Math.min(time, end), playing: time < end, following: time >= end && state.outline.live });
    keepTimeInView();
  }
}

function showOutline() {
  const { outline, road } = state, counts = road?.counts ?? {};
  const name = ({ corridor, direction }) => `${corridor === "default" ? "D" : `${corridor}, d`}irection ${direction > 0 ? "+1" : "−1"}`;
  if (isStale("roads", outline.roads.map(name), road?.number)) {
    $("road").replaceChildren(...outline.roads.map((each) => new Option(name(each), each.number, false, each === road)));
  }
  if (isStale("lanes", road?.lanes.length)) {
    const lanes = (road?.lanes ?? []).map((_, at) => element("button", { value: at + 1, title: `Lane ${at + 1}` }, `${at + 1}`));
    $("lane").replaceChildren(element("button", { value: 0 }, "All lanes"), ...lanes);
  }
  document.title = `${outline.title} · lanestitch`;
  $("title").textContent = outline.title;
  $("counts").textContent = [
    counts.fragment && words.counted(counts.fragment, "fragment"),
    counts.trajectory && words.counted(counts.trajectory, "trajectory", "trajectories"),
    counts.provisional && `${words.number(counts.provisional)} provisional`,
    counts.reject && words.counted(counts.reject, "reject"),
  ].filter(Boolean).join(" · ");
  $("road").hidden = $("legend").hidden = $("above").hidden = !road;
  $("follow").hidden = $("key-provisional").hidden = !outline.live;
  $("stage").firstElementChild.disabled = !counts.fragment;
  $("empty").hidden = !!road;
  const isBusy = outline.notices.some(({ level }) => level === "busy");
  $("empty").textContent = isBusy ? "" : outline.live ? "No fragment has come in the last three minutes." : "There are no tracks to draw.";
}

function showControls() {
  for (const name of ["lane", "stage", "colour"]) {
    for (const button of $(name).children) button.ariaPressed = button.value === String(state[name]);
  }
  const { t0, t1 } = extent(), isBefore = state.stage === "before";
  $("rejects").ariaPressed = state.rejects;
  $("follow").ariaPressed = state.following;
  $("key-speed").hidden = state.colour !== "speed";
  $("key-vehicle").hidden = state.colour === "speed";
  $("key-gap").hidden = isBefore;
  $("key-reject").hidden = !state.rejects;
  $("key-fault").hidden = !state.road.findings.length;
  $("slider").value = (state.time - t0) / (t1 - t0) || 0;
  const texts = [
    [$("play"), state.playing || state.following ? "Pause" : "Play"],
    [$("top-speed"), words.speed(words.topSpeed())],
    [$("key-vehicle").lastChild, `a colour for each ${isBefore ? "fragment" : "vehicle"}`],
    [$("clock"), words.clock(state.time, 1)],
  ];
  for (const [place, text] of texts) if (place.textContent !== text) place.textContent = text;
}

let shown = [];

onFrame((stamp) => {
  if (state.road) runClock(stamp);
  const notices = state.lost ? [LOST] : (state.outline?.notices ?? []);
  if (isStale("notices", notices)) $("notices").replaceChildren(...notices.map(({ level, text }) => element("p", { className: level }, text)));
  if (state.outline && (shown[0] !== state.outline || shown[1] !== state.road)) showOutline();
  shown = [state.outline, state.road];
  if (state.road) showControls();
});

function take(outline) {
  const earlier = state.outline, road = outline.roads.find((each) => each.number === state.road?.number);
  if (earlier && earlier.run !== outline.run) return location.reload(); // Its tracks have other numbers.
  setClock(outline.clock);
  change({ outline, road, lost: false, lane: state.lane <= road?.lanes.length ? state.lane : 0 });
  if (!road && outline.roads.length) {
    const { counts, number } = outline.roads[0];
    chooseRoad(number);
    if (counts.reject && !counts.fragment && !counts.trajectory) change({ rejects: true });
  } else if (road && state.fitted && earlier.version !== outline.version) {
    fit();
  }
  // A vehicle grows, and becomes final, under new numbers. Those of its fragments stay.
  const { vehicle } = state;
  if (vehicle && earlier.version !== outline.version && (vehicle.layer !== "trajectory" || !outline.live)) {
    const own = vehicle.fragments.map(({ track }) => track).filter(Boolean);
    choose(vehicle.layer !== "provisional" ? vehicle.track : own.includes(state.fragment) ? state.fragment : own.at(-1), null).catch(() => {});
  }
}

for (;;) {
  await (document.hidden && state.outline ? null : ask("outline").then(take, () => change({ lost: true })));
  await new Promise((resume) => setTimeout(resume, ASK_EVERY));
}
