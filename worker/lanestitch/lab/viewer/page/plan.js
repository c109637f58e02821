// The corridor from above, at one moment, over the stretch that the diagram shows.

import { pan, plotArea, zoom } from "./diagram.js";
import { gestures } from "./gestures.js";
import { change, choose, layers, onFrame, paleLayers, state } from "./state.js";
import { PROVISIONAL_OPACITY, REJECT, VEHICLES, eachStroke, fetchStrokes, sampleAt, speedColour } from "./strokes.js";
import * as words from "./words.js";

const { $, colour, write } = words;
const LEFT = plotArea().left, TOP = 10, BETWEEN = 6, BOTTOM = 22;
const LANE = 12, CAR = { length: 15, width: 6 }; // Feet.
const AHEAD = 8; // Seconds of play that are fetched at once.

const canvas = $("plan"), held = new Map();
let span = 1, boxes = [];

const uOf = (x) => LEFT + (span * (x - state.view.x0)) / (state.view.x1 - state.view.x0);
const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;

/** What is at hand of a road's strokes. Asks for more when those near their end. */
function strokesOf(road) {
  if (!held.has(road.number)) held.set(road.number, { buffer: new ArrayBuffer(0) });
  const own = held.get(road.number), { time, view, outline } = state, { box } = own;
  const key = `${layers()} ${outline.version}`, width = view.x1 - view.x0, ahead = AHEAD * Math.max(state.rate, 1);
  const covers = box && box.t0 <= time && time + ahead / 2 <= box.t1 && box.x0 <= view.x0 && view.x1 <= box.x1;
  if (!own.isAsked && !state.lost && !(covers && own.key === key)) {
    const wanted = { t0: time - 2, t1: time + ahead, x0: view.x0 - width / 4, x1: view.x1 + width / 4 };
    const step = width > 3000 * words.units().foot || state.rate > 4 ? 1 : 0;
    own.isAsked = true;
    fetchStrokes(new URLSearchParams({ road: road.number, layers: layers(), ...wanted, step })).then(
      ({ buffer }) => change(void Object.assign(own, { buffer, key, box: wanted, isAsked: false })),
      () => (own.isAsked = false),
    );
  }
  return own.buffer;
}

function drawRoad(pen, road, top, laneHeight) {
  const { lanes } = road, height = lanes.length * laneHeight, isChosen = road.number === state.road.number;
  lanes.forEach((_, at) => {
    const v = top + height - (at + 1) * laneHeight;
    pen.fillStyle = isChosen && state.lane === at + 1 ? "#1a2736" : colour("back");
    pen.fillRect(LEFT, v, span, laneHeight);
    if (laneHeight >= 11) write(pen, at + 1, LEFT - 8, v + laneHeight / 2 + 0.5, "right", colour(isChosen && state.lane === at + 1 ? "text" : "dim"));
    pen.fillStyle = "#ffffff24";
    for (let u = 0; at && u < span - 8; u += 20) pen.fillRect(LEFT + u, v + laneHeight, 8, 1);
  });
  pen.font = "17px system-ui, sans-serif";
  write(pen, road.direction > 0 ? "→" : "←", 28, top + height / 2, "center", colour(isChosen ? "text" : "dim"));
  pen.font = words.FONT;
}

function drawTraffic(pen, road, top, laneHeight) {
  const { lanes, direction } = road, { foot } = words.units(), topSpeed = words.topSpeed(), height = lanes.length * laneHeight;
  const vOf = (y) => {
    const next = lanes.findIndex((centre) => centre > y), at = next < 0 ? lanes.length - 1 : Math.max(next - 1, 0);
    const place = at + (y - lanes[at]) / (next > 0 ? lanes[next] - lanes[at] : LANE * foot);
    return top + height - laneHeight * Math.min(lanes.length, Math.max(0, place + 0.5));
  };
  for (const { since, until, begin, end } of road.findings) {
    if (state.time < since || state.time > (until ?? Infinity)) continue;
    const area = [uOf(begin), top + 0.5, uOf(end) - uOf(begin), height - 1];
    Object.assign(pen, { fillStyle: "#f0b44914", strokeStyle: "#f0b449a0", lineWidth: 1 }).fillRect(...area);
    pen.strokeRect(...area);
  }
  const scale = span / (state.view.x1 - state.view.x0), pale = paleLayers();
  eachStroke(strokesOf(road), (stroke) => {
    const at = sampleAt(stroke, state.time);
    if (!at) return;
    const long = Math.max(1.5, scale * (stroke.length || CAR.length * foot));
    // Lanes are drawn wider than to scale, and a car must still look longer than wide.
    const wide = Math.min(0.85 * laneHeight, ((stroke.width || CAR.width * foot) / (LANE * foot)) * Math.min(laneHeight, Math.max(8, 24 * foot * scale)));
    const box = [uOf(at.x) - (direction < 0 ? long : 0), vOf(at.y) - wide / 2, long, wide];
    if (box[0] + long < LEFT || box[0] > LEFT + span) return;
    const ink = stroke.layer === "reject" ? REJECT : state.colour === "speed" ? speedColour(at.speed, topSpeed) : VEHICLES[stroke.shade];
    const globalAlpha = pale.includes(stroke.layer) ? 0.2 + PROVISIONAL_OPACITY : 1;
    Object.assign(pen, { fillStyle: ink, strokeStyle: ink, lineWidth: 1, globalAlpha });
    pen.beginPath();
    long < 5 ? pen.rect(...box) : pen.roundRect(...box, 2);
    at.unseen && long >= 5 ? pen.stroke() : pen.fill();
    if (state.vehicle?.tracks.has(stroke.track)) {
      Object.assign(pen, { strokeStyle: "white", lineWidth: 2, globalAlpha: 1 });
      pen.strokeRect(box[0] - 3, box[1] - 3, long + 6, wide + 6);
    }
    boxes.push({ box, track: stroke.track });
  });
}

onFrame(() => {
  const roads = state.road ? state.outline.roads.filter((road) => road.corridor === state.road.corridor) : [];
  roads.sort((one, other) => mean(other.lanes) - mean(one.lanes));
  const lanes = roads.reduce((sum, road) => sum + road.lanes.length, 0);
  const laneHeight = Math.max(3, Math.min(20, Math.floor((0.16 * innerHeight) / lanes)));
  canvas.style.height = `${TOP + lanes * laneHeight + (roads.length - 1) * BETWEEN + BOTTOM}px`;
  const { pen, width, height } = words.surface(canvas);
  [span, boxes] = [plotArea().width, []];
  if (!roads.length || span < 1) return;
  let top = TOP;
  for (const road of roads) {
    drawRoad(pen, road, top, laneHeight);
    pen.save();
    pen.beginPath();
    pen.rect(LEFT, 0, span, height);
    pen.clip();
    drawTraffic(pen, road, top, laneHeight);
    pen.restore();
    top += road.lanes.length * laneHeight + BETWEEN;
  }
  const { values, digits } = words.ticks(state.view.x0, state.view.x1, span / 110);
  for (const x of values) if (uOf(x) < width - 28) write(pen, words.length(x, digits), uOf(x), height - 10, "center");
});

function hit({ u, v }) {
  const distance = ({ box: [left, top, width, height] }) =>
    Math.hypot(Math.max(left - u, u - left - width, 0), Math.max(top - v, v - top - height, 0));
  return boxes.filter((each) => distance(each) < 5).sort((one, other) => distance(one) - distance(other))[0]?.track;
}

gestures(canvas, {
  hover: (point) => (canvas.style.cursor = point && hit(point) ? "pointer" : "grab"),
  pan: (right) => state.road && pan(0, -right / span || 1e-12),
  zoom: (factor, { u }) => state.road && zoom(1, factor, undefined, state.view.x0 + ((u - LEFT) * (state.view.x1 - state.view.x0)) / span),
  click: (point) => choose(hit(point)),
});
