// The time-space diagram. It stretches the painter's last picture to the view, and asks for a new one meanwhile.

import { gestures } from "./gestures.js";
import { change, choose, extent, laneBorders, layers, now, onFrame, paleLayers, setTime, state } from "./state.js";
import { REJECT, VEHICLES, speedColour } from "./strokes.js";
import * as words from "./words.js";

const { $, colour, tag, write } = words;
const LEFT = 72, TOP = 4, RIGHT = 14, BOTTOM = 40;
const TIME_STEPS = [2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];
const SHORTEST = { t: 0.5, x: 5 };
const REACH = 7; // Points around the pointer in which a line counts as hit.
const REST = 700; // Milliseconds between two pictures, while only the data changes.

const canvas = $("diagram"), painter = new Worker("painter.js", { type: "module" });
let plot = { width: 1, height: 1 };
let latest = null, widest = null; // The second fills in around the first.
let asked = "", askedAt = 0, took = 0, painting = false;

export const plotArea = () => ({ left: LEFT, top: TOP, ...plot });
const uOf = (time) => LEFT + (plot.width * (time - state.view.t0)) / (state.view.t1 - state.view.t0);
const vOf = (x) => TOP + (plot.height * (state.view.x1 - x)) / (state.view.x1 - state.view.x0);
const timeAt = (u) => state.view.t0 + ((u - LEFT) * (state.view.t1 - state.view.t0)) / plot.width;
const xAt = (v) => state.view.x1 - ((v - TOP) * (state.view.x1 - state.view.x0)) / plot.height;
const frameOf = ({ t0, t1, x0, x1 }) => [uOf(t0), vOf(x1), uOf(t1) - uOf(t0), vOf(x0) - vOf(x1)];
const areaOf = ({ job: { view } }) => (view.t1 - view.t0) * (view.x1 - view.x0);

painter.onmessage = ({ data: picture }) => {
  [painting, took] = [false, performance.now() - askedAt];
  if (picture.error) return void (asked = ""); // The next word from the server tries again.
  const old = new Set([latest, widest]);
  latest = picture;
  if (widest?.job.style !== picture.job.style || areaOf(picture) >= 0.99 * areaOf(widest)) widest = picture;
  for (const each of old) if (each !== widest) each?.bitmap.close();
  change();
};

function askPainter(ratio, stamp) {
  const { view, road, outline } = state, span = view.t1 - view.t0;
  const look = { lane: laneBorders(), colour: state.colour, topSpeed: words.topSpeed(), pale: paleLayers(), ratio };
  const size = { width: Math.round(plot.width * ratio), height: Math.round(plot.height * ratio) };
  const style = JSON.stringify([road.number, layers(), state.lane, look.colour, look.topSpeed]);
  const wish = JSON.stringify([style, size, state.following ? [span.toFixed(2), view.x0, view.x1] : view]);
  const isFresh = latest?.job.style === style && latest?.job.version === outline.version && (!state.following || view.t1 - latest.job.view.t1 < span / 50);
  if (!painting && (wish !== asked || (!isFresh && stamp - askedAt > Math.max(REST, 2 * took)))) {
    const query = new URLSearchParams({ road: road.number, layers: layers(), ...view, step: (3 * span) / plot.width, version: outline.version });
    painter.postMessage({ query: String(query), view, style, version: outline.version, ...look, ...size });
    [asked, askedAt, painting] = [wish, stamp, true];
  }
  canvas.ariaBusy = painting || wish !== asked || !isFresh;
}

function drawAxes(pen) {
  const { view, road } = state, bottom = TOP + plot.height;
  const times = words.ticks(view.t0, view.t1, plot.width / 100, TIME_STEPS), places = words.ticks(view.x0, view.x1, plot.height / 50);
  pen.fillStyle = "#ffffff0f";
  for (const time of times.values) pen.fillRect(Math.round(uOf(time)), TOP, 1, plot.height + 4);
  for (const x of places.values) pen.fillRect(LEFT - 4, Math.round(vOf(x)), plot.width + 4, 1);
  const isDays = words.isDate(view.t0) && words.isDate(view.t1) && view.t1 - view.t0 > 3 * 86400;
  for (const time of times.values.filter((each) => uOf(each) < LEFT + plot.width - 16)) {
    write(pen, isDays ? words.date(time) : words.clock(time, times.digits), uOf(time), bottom + 13, "center");
  }
  for (const x of places.values) write(pen, words.number(x, places.digits), LEFT - 8, vOf(x), "right");
  write(pen, words.isDate(view.t0) ? `time (UTC), ${words.date(view.t0)}` : "time", LEFT + plot.width / 2, bottom + 30, "center");
  pen.save();
  pen.rotate(-Math.PI / 2);
  const travel = road.direction > 0 ? "travel →" : "← travel";
  write(pen, `position (${words.units().length})    ${travel}`, -TOP - plot.height / 2, 11, "center");
  pen.restore();
}

function drawPictures(pen) {
  if (!latest) return;
  pen.save();
  pen.globalAlpha = state.vehicle ? 0.75 : 1;
  const isStill = state.following || Math.abs(frameOf(latest.job.view)[2] - plot.width) < 0.5;
  pen.imageSmoothingEnabled = !isStill; // A shift by part of a pixel would blur it.
  pen.drawImage(latest.bitmap, ...frameOf(latest.job.view));
  if (widest !== latest && !state.following) {
    const around = new Path2D();
    around.rect(LEFT, TOP, plot.width, plot.height);
    around.rect(...frameOf(latest.job.view));
    pen.clip(around, "evenodd");
    pen.drawImage(widest.bitmap, ...frameOf(widest.job.view));
  }
  pen.restore();
}

function drawFindings(pen) {
  let written = [];
  for (const finding of state.road.findings) {
    const [u, v, width, height] = frameOf({ t0: finding.since, t1: finding.until ?? extent().t1, x0: finding.begin, x1: finding.end });
    if (u + width < LEFT || v + height < TOP || v > TOP + plot.height) continue;
    Object.assign(pen, { fillStyle: "#f0b4490c", strokeStyle: "#f0b449d0", lineWidth: 1 }).fillRect(u, v, width, height);
    pen.strokeRect(Math.round(u) + 0.5, Math.round(v) + 0.5, Math.round(width), Math.round(height));
    const at = { u: Math.max(u, LEFT) + 4, v: Math.max(v, TOP) + Math.min(height / 2, 13) };
    if (written.some((other) => Math.abs(other.v - at.v) < 17 && Math.abs(other.u - at.u) < 240)) continue;
    written = [...written, at];
    tag(pen, words.fault(finding), at.u, at.v, colour("warning"));
  }
}

function line(pen, samples, strokeStyle, lineWidth, takes = () => true) {
  pen.beginPath();
  let lastU = NaN, lastV = NaN;
  for (let at = 1; at < samples.length; at++) {
    const before = samples[at - 1], sample = samples[at], u = uOf(sample.t), v = vOf(sample.x);
    if (sample.t < state.view.t0 || before.t > state.view.t1 || !takes(before, sample)) {
      if (!Number.isNaN(lastU)) pen.lineTo(uOf(before.t), vOf(before.x));
      lastU = NaN;
      continue;
    }
    if (Number.isNaN(lastU)) pen.moveTo((lastU = uOf(before.t)), (lastV = vOf(before.x)));
    if (Math.abs(u - lastU) + Math.abs(v - lastV) > 2 || at === samples.length - 1) pen.lineTo((lastU = u), (lastV = v));
  }
  Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}

function spot(pen, { t, x }, fillStyle, radius) {
  pen.beginPath();
  pen.arc(uOf(t), vOf(x), radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle, strokeStyle: colour("back"), lineWidth: 1.5 }).fill();
  pen.stroke();
}

function drawVehicle(pen) {
  const { samples, fragments, tracks, links, layer, start, end, least, most } = state.vehicle;
  const [, , width, height] = frameOf({ t0: start, t1: end, x0: least, x1: most });
  const room = Math.hypot(width, height) / fragments.length;
  const isUnseen = (one, other) => one.unseen || other.unseen;
  line(pen, samples, colour("back"), 8);
  pen.setLineDash([3, 4]);
  line(pen, samples, "white", 2, isUnseen);
  pen.setLineDash([]);
  line(pen, samples, layer === "reject" ? REJECT : "white", 2, (one, other) => !isUnseen(one, other));
  fragments.forEach(({ track }, at) => {
    const own = tracks.get(track), ink = layer === "reject" ? REJECT : fragmentColour(at);
    if (!own || (room < 12 && fragments.length > 1)) return;
    line(pen, own, ink, track === state.fragment ? 5 : 3.25);
    for (const tip of [own[0], own.at(-1)]) spot(pen, tip, ink, 4);
  });
  links.forEach(({ time, confidence, gap }, at) => {
    if (time === null || (room < (confidence < 0.99 ? 30 : 150) && at !== state.link)) return;
    const { x } = samples.find((sample) => sample.t >= time) ?? samples.at(-1);
    const text = at === state.link ? `${words.share(confidence)} sure, ${words.gap(gap)}` : words.share(confidence);
    tag(pen, text, uOf(time) + 12, vOf(x) + 12 * state.road.direction, colour(confidence < 0.9 ? "warning" : "text"));
  });
}

export const fragmentColour = (at) => VEHICLES[at % 3];

function drawCursor(pen) {
  const u = Math.round(uOf(state.time));
  pen.fillStyle = "#ffffff90";
  pen.fillRect(u, TOP, 1, plot.height);
  pen.fill(new Path2D(`M${u - 5} ${TOP}h11l-5.5 7z`));
  if (!state.outline.live) return;
  pen.fillStyle = colour("error");
  pen.fillRect(Math.round(uOf(now())), TOP, 1, plot.height);
  tag(pen, "now", uOf(now()) - 36, TOP + 10, colour("error"));
}

onFrame((stamp) => {
  const { pen, width, height, ratio } = words.surface(canvas);
  plot = { width: width - LEFT - RIGHT, height: height - TOP - BOTTOM };
  if (!state.road || plot.width < 1 || plot.height < 1) return;
  askPainter(ratio, stamp);
  drawAxes(pen);
  pen.save();
  pen.beginPath();
  pen.rect(LEFT, TOP, plot.width, plot.height);
  pen.clip();
  drawPictures(pen);
  drawFindings(pen);
  drawCursor(pen);
  if (state.vehicle) drawVehicle(pen);
  pen.restore();
  if (words.isStale("legend", latest?.stride, latest?.isCrowded)) {
    $("stride").textContent = latest?.stride > 1 ? `One track in ${latest.stride} is drawn: zoom in for all` : "";
    $("key-gap").firstChild.className = latest?.isCrowded ? "line faint" : "line dotted";
  }
});

/** The track that is painted nearest to a point, and its speed there. */
function hit({ u, v }) {
  if (!latest || u < LEFT || v > TOP + plot.height) return null;
  const { job, owners, speeds } = latest, [left, top, width, height] = frameOf(job.view), reach = Math.round(REACH * job.ratio);
  const column = Math.floor(((u - left) * job.width) / width), row = Math.floor(((v - top) * job.height) / height);
  let best = null;
  for (let down = Math.max(-reach, -row); down <= reach; down++) {
    for (let right = Math.max(-reach, -column); right <= reach && column + right < job.width; right++) {
      const pixel = (row + down) * job.width + column + right, distance = Math.hypot(right, down);
      if (owners[pixel] && distance < (best?.distance ?? reach)) best = { track: owners[pixel], speed: speeds[pixel], distance };
    }
  }
  return best;
}

/** By a factor for each axis, around a time and a place. A view that follows the clock goes on doing so. */
export function zoom(inTime, inPlace, time = (state.view.t0 + state.view.t1) / 2, x = (state.view.x0 + state.view.x1) / 2) {
  const all = extent(), { view } = state;
  const scaled = (axis, centre, wanted) => {
    const low = view[`${axis}0`], high = view[`${axis}1`], most = 4 * (all[`${axis}1`] - all[`${axis}0`]) + 1000;
    const factor = Math.min(Math.max(wanted, SHORTEST[axis] / (high - low)), Math.max(1, most / (high - low)));
    return { [`${axis}0`]: centre + factor * (low - centre), [`${axis}1`]: centre + factor * (high - centre) };
  };
  change({ view: { ...scaled("t", time, inTime), ...scaled("x", x, inPlace) }, fitted: false });
}

/** By shares of the view. */
export function pan(inTime, inPlace) {
  const { t0, t1, x0, x1 } = state.view, time = inTime * (t1 - t0), place = inPlace * (x1 - x0);
  const view = { t0: t0 + time, t1: t1 + time, x0: x0 + place, x1: x1 + place };
  change({ view, fitted: false, following: state.following && Math.abs(inTime) < Math.abs(inPlace) });
}

function hover(point) {
  const found = point && state.road && hit(point), tip = $("tip");
  canvas.style.cursor = found ? "pointer" : "grab";
  tip.hidden = !found;
  if (!found) return;
  const speed = words.element("b", { style: { color: speedColour(found.speed, words.topSpeed()) } }, words.speed(found.speed));
  tip.replaceChildren(speed, ` at ${words.length(xAt(point.v))}, ${words.clock(timeAt(point.u), 1)}`);
  Object.assign(tip.style, { left: `${Math.min(point.u + 14, canvas.clientWidth - tip.offsetWidth)}px`, top: `${point.v + 16}px` });
}

gestures(canvas, {
  hover,
  pan(right, down) {
    hover(null);
    if (state.road) pan(-right / plot.width, down / plot.height);
  },
  zoom(factor, { u, v }, { shiftKey, altKey }) {
    hover(null);
    if (state.road) zoom(altKey || u < LEFT ? 1 : factor, shiftKey || v > TOP + plot.height ? 1 : factor, timeAt(u), xAt(v));
  },
  click(point) {
    if (!state.road || point.u < LEFT) return;
    if (!state.following) setTime(timeAt(point.u));
    choose(hit(point)?.track);
  },
});
