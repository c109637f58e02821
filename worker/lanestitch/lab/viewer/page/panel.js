// Beside the diagram: the chosen vehicle, the least sure links, the instrument's faults, and the search.

import { fragmentColour } from "./diagram.js";
import { ask, change, choose, extent, laneOf, look, onFrame, padded, state } from "./state.js";
import { speedColour } from "./strokes.js";
import * as words from "./words.js";

const { $, colour, element, isStale } = words;
const TITLES = { fragment: "Fragment", trajectory: "Trajectory", provisional: "Provisional vehicle", reject: "Reject" };
const HELP = "Click a vehicle for its fragments, gaps and speed. Drag to pan, and scroll to zoom: over an axis, only along that.";
const LIVE_LINKS_EVERY = 5; // Seconds: a list that keeps changing cannot be clicked.

let doubts = [], doubt = null;

const row = (onclick, properties, ...children) => element("button", { type: "button", onclick, ...properties }, ...children);
const id = (text) => element("span", { className: "id", title: text }, text);
const aside = (text) => element("small", { className: "last", title: text }, text);

/** Shows a stretch of the chosen vehicle's way, in its lane if it keeps to one. */
function lookAlong(from, to, margin) {
  const { samples } = state.vehicle, inside = samples.filter(({ t }) => t >= from && t <= to);
  const own = inside.length ? inside : samples, lanes = new Set(own.map(({ y }) => laneOf(y)));
  const [x0, x1] = [Math.min, Math.max].map((pick) => own.reduce((most, { x }) => pick(most, x), own[0].x));
  const room = 40 * words.units().foot;
  look(padded({ t0: own[0].t, t1: own.at(-1).t, x0: x0 - room, x1: x1 + room }, margin));
  change({ lane: lanes.size === 1 ? [...lanes][0] : 0 });
}

function lookAtLink(place) {
  const { time, gap } = state.vehicle.links[place], reach = Math.abs(gap) / 2 + 3;
  lookAlong(time === null ? -Infinity : time - reach, time === null ? Infinity : time + reach, 0.35);
  change({ link: place, fragment: null });
}

function linkRow({ confidence, gap }, onclick, isChosen) {
  const ink = colour(confidence < 0.9 ? "warning" : "accent");
  const background = `linear-gradient(to right, ${ink} ${100 * confidence}%, ${colour("edge")} 0)`;
  return row(
    onclick,
    { className: "link", ariaPressed: isChosen },
    element("span", {}, words.gap(gap)),
    element("i", { className: "meter last", style: { background } }),
    element("span", { className: "share" }, words.share(confidence)),
  );
}

function fragmentRow({ id: name, track, camera, segment, start, end }, at) {
  const onclick = () => (lookAlong(start, end, 0.6), change({ fragment: track, link: null }));
  const about = [camera ?? (segment !== "default" && segment), track && words.seconds(end - start)].filter(Boolean).join(", ");
  const dot = element("i", { className: "dot", style: { background: track ? fragmentColour(at) : colour("dim") } });
  return row(onclick, { className: "fragment", disabled: !track, ariaPressed: !!track && track === state.fragment }, dot, id(name), aside(about));
}

function facts({ start, end, least, most, samples, length, vehicle_class }) {
  const unseen = samples.reduce((sum, each, at) => sum + (at && (each.unseen || samples[at - 1].unseen) ? each.t - samples[at - 1].t : 0), 0);
  const known = {
    "Begins": words.clock(start),
    "Lasts": words.seconds(end - start),
    "Unseen": words.seconds(unseen),
    "Covers": words.length(most - least),
    "Mean speed": words.speed((most - least) / (end - start) || 0),
    "Vehicle": [length && words.length(length, length < 10 ? 1 : 0), vehicle_class].filter(Boolean).join(" ") || "unknown",
  };
  const fact = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", { title: value }, value));
  return element("dl", {}, ...Object.entries(known).map(fact));
}

function showVehicle() {
  const { vehicle } = state;
  if (!vehicle) return $("vehicle").replaceChildren(element("h2", {}, "Vehicle"), element("p", {}, HELP));
  const rows = vehicle.fragments.flatMap((fragment, at) => [
    ...vehicle.links.flatMap((link, place) => (Math.max(link.into, 1) === at ? [linkRow(link, () => lookAtLink(place), place === state.link)] : [])),
    fragmentRow(fragment, at),
  ]);
  const notes = [
    vehicle.reason && `${vehicle.reason.replace("_", " ")}: ${vehicle.detail}`,
    vehicle.late && "One of its fragments came late.",
    vehicle.continues && `It continues ${vehicle.continues}.`,
  ];
  const buttons = [row(() => lookAlong(-Infinity, Infinity, 0.1), {}, "Show"), row(() => choose(null), { ariaLabel: "Close" }, "×")];
  const scrollTop = $("parts")?.scrollTop, list = element("div", { id: "parts", className: "list" }, ...rows);
  $("vehicle").replaceChildren(
    element("h2", {}, TITLES[vehicle.layer], element("span", { className: "choice last" }, ...buttons)),
    id(vehicle.id),
    ...notes.filter(Boolean).map((note) => element("p", { className: "warning" }, note)),
    facts(vehicle),
    element("canvas", { id: "chart", role: "img", ariaLabel: "Its speed over time" }),
    list,
  );
  list.scrollTop = scrollTop;
  list.querySelector("[aria-pressed=true]")?.scrollIntoView({ block: "nearest" });
}

function drawSpeed() {
  const { pen, width, height } = words.surface($("chart")), { samples, start, end } = state.vehicle;
  const topSpeed = words.topSpeed(), top = samples.reduce((most, { speed }) => Math.max(most, speed), 1), left = 54;
  const uOf = (time) => left + ((width - left - 1) * (time - start)) / (end - start || 1), vOf = (speed) => height - 6 - ((height - 12) * speed) / top;
  words.write(pen, words.speed(top), left - 6, vOf(top), "right");
  words.write(pen, "0", left - 6, vOf(0), "right");
  pen.fillStyle = colour("back");
  pen.fillRect(left, 0, width - left, height);
  let before = samples[0];
  for (const sample of samples) {
    if (uOf(sample.t) - uOf(before.t) < 1 && sample.unseen === before.unseen) continue;
    pen.fillStyle = colour("edge");
    if (before.unseen) pen.fillRect(uOf(before.t), 0, uOf(sample.t) - uOf(before.t) + 0.5, height);
    Object.assign(pen, { strokeStyle: speedColour(sample.speed, topSpeed), lineWidth: 2, lineCap: "round" });
    pen.stroke(new Path2D(`M${uOf(before.t)} ${vOf(before.speed)}L${uOf(sample.t)} ${vOf(sample.speed)}`));
    before = sample;
  }
  pen.fillStyle = "#ffffff90";
  if (state.time >= start) pen.fillRect(uOf(state.time), 0, 1, height);
}

const doubtAt = () => doubts.findIndex(({ track, place }) => track === doubt?.track && place === doubt?.place);

async function goToDoubt(wanted) {
  doubt = wanted;
  if ((await choose(wanted.track))?.links[wanted.place]) lookAtLink(wanted.place);
}

export function stepDoubt(by) {
  if (doubts.length) goToDoubt(doubts[Math.min(doubts.length - 1, Math.max(0, doubtAt() + by))]);
}

function showDoubts() {
  const at = doubtAt(), rows = doubts.map((each, place) => linkRow(each, () => goToDoubt(each), place === at));
  $("doubt").textContent = at < 0 ? "" : `${at + 1} of ${doubts.length}`;
  $("links").replaceChildren(...(rows.length ? rows : [element("p", {}, "There are no links.")]));
  $("previous").disabled = at <= 0;
  $("next").disabled = at === doubts.length - 1;
  if (isStale("doubt", doubt)) rows[at]?.scrollIntoView({ block: "nearest" });
}

function findingRow(finding) {
  const { begin, end, since, until, camera, segment, separable } = finding;
  const when = until === null ? `since ${words.clock(since)}` : `${words.clock(since)} to ${words.clock(until)}`;
  const about = [camera ?? (segment !== "default" && segment), `${words.number(begin)} to ${words.length(end)}`, when];
  const doubt = finding.kind === "offset" && !separable && "the clock cannot be told from a shift";
  const t0 = Math.max(since, extent().t0), t1 = Math.min(until ?? extent().t1, t0 + 120);
  return row(
    () => look(padded({ t0, t1, x0: 2 * begin - end, x1: 2 * end - begin }, 0.1)),
    {},
    element("span", { className: "warning" }, words.fault(finding)),
    element("small", {}, [...about, doubt].filter(Boolean).join(", ")),
  );
}

function showHealth() {
  const { road, outline } = state, rows = (road?.findings ?? []).map(findingRow);
  const none = road?.counts.fragment ? "No fault found." : "Faults are found from fragments, and there are none.";
  const rejects = outline.rejects.map(({ reason, count, undrawn, example }) => {
    const unplaced = undrawn ? `. ${words.number(undrawn)} cannot be drawn, such as ${example}` : "";
    return element("p", {}, `${words.number(count)} rejected as ${reason.replace("_", " ")}${outline.roads.length > 1 ? ", on all roads" : ""}${unplaced}`);
  });
  $("findings").replaceChildren(...(rows.length ? rows : [element("p", {}, none)]), ...rejects);
}

async function goToMatch({ track }) {
  $("matches").hidden = true;
  $("text").blur();
  if (!(await choose(track))) return;
  const { start = -Infinity, end = Infinity } = state.vehicle.fragments.find((each) => each.track === track) ?? {};
  lookAlong(start, end, Number.isFinite(start) ? 0.6 : 0.1);
}

async function search() {
  const text = $("text").value.trim(), matches = text ? await ask("find", { text }) : [];
  if (text !== $("text").value.trim()) return [];
  const rows = matches.map((match) => row(() => goToMatch(match), {}, id(match.id), aside(match.layer)));
  $("matches").replaceChildren(...(rows.length ? rows : [element("p", {}, "No id begins so.")]));
  $("matches").hidden = !text || !$("search").contains(document.activeElement);
  return matches;
}

$("text").oninput = $("text").onfocus = search;
$("search").onsubmit = async (event) => {
  event.preventDefault();
  const [first] = await search();
  if (first) goToMatch(first);
};
addEventListener("pointerdown", ({ target }) => ($("matches").hidden ||= !$("search").contains(target)));
$("previous").onclick = () => stepDoubt(-1);
$("next").onclick = () => stepDoubt(1);

onFrame(() => {
  const { vehicle, road, outline } = state;
  if (isStale("vehicle", vehicle?.track, vehicle?.tracks.size, state.link, state.fragment)) showVehicle();
  if (vehicle) drawSpeed();
  if (!outline) return;
  if (isStale("health", road?.findings, !road?.counts.fragment, outline.rejects, outline.roads.length)) showHealth();
  if (isStale("links", road?.number, outline.live ? Math.floor(outline.clock / LIVE_LINKS_EVERY) : outline.version)) {
    const asking = road ? ask("links", { road: road.number }) : Promise.resolve([]);
    asking.then((links) => change(void (doubts = links)), () => {});
  }
  if (isStale("doubts", doubts, doubt)) showDoubts();
});
