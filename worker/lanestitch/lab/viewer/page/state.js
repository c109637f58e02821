// What the page shows. Every part changes it through `change`, and draws from it in the next frame.

import { tracksIn } from "./strokes.js";

export const state = {
  outline: null, // The server's word on the roads, once a second.
  lost: false, // The server does not answer.
  road: null,
  lane: 0, // From 1; 0 is all.
  stage: "after",
  colour: "speed",
  rejects: false,
  view: null, // t0, t1, x0 and x1.
  fitted: true, // The view grows with what there is to see.
  time: 0, // Of the view from above.
  timeIsChosen: false, // Or it keeps to the middle of a recording that is still being read.
  playing: false,
  rate: 1,
  following: false, // The clock.
  vehicle: null,
  link: null, // Its place among the vehicle's links.
  fragment: null, // Its track.
};

const LIVE_SPAN = 300, LIVE_MEMORY = 900, LEAST_DELAY = 4, MOST_DELAY = 60; // Seconds.

const drawers = [];
let due = false, clockAhead = 0, choosing = 0;

export const onFrame = (draw) => drawers.push(draw);

export function change(changes = {}) {
  Object.assign(state, changes);
  if (due) return;
  due = true;
  requestAnimationFrame((stamp) => {
    due = false;
    for (const draw of drawers) draw(stamp);
  });
}

export async function ask(path, query = {}) {
  return (await fetch(`${path}?${new URLSearchParams(query)}`)).json();
}

export function setClock(clock) {
  const ahead = clock - Date.now() / 1000;
  if (Math.abs(ahead - clockAhead) > 1) clockAhead = ahead;
}

export const now = () => state.road.now ?? Date.now() / 1000 + clockAhead;

/** The latest moment at which a live road is nearly whole: a fragment is reported only once it has ended. */
export const reported = () => now() - Math.min(LEAST_DELAY + state.road.delay, MOST_DELAY);

/** All that there is of the road. */
export function extent() {
  const own = state.road.extent;
  if (!state.outline.live) return own;
  const t0 = state.road.now === null ? Math.max(own.t0, now() - LIVE_MEMORY) : own.t0;
  return { ...own, t0: Math.min(t0, now() - 1), t1: now() };
}

export function padded({ t0, t1, x0, x1 }, share) {
  const time = Math.max(share * (t1 - t0), 0.5), place = Math.max(share * (x1 - x0), 5);
  return { t0: t0 - time, t1: t1 + time, x0: x0 - place, x1: x1 + place };
}

export function fit() {
  const view = padded(extent(), 0.01), { live } = state.outline;
  if (live) view.t0 = view.t1 - Math.min(LIVE_SPAN, Math.max(60, view.t1 - view.t0));
  change({ view, fitted: true, following: live, playing: state.playing && !live });
  if (!live && !state.timeIsChosen) change({ time: (view.t0 + view.t1) / 2 });
}

export const setTime = (time) => change({ time, timeIsChosen: true });

export function look(view) {
  setTime((view.t0 + view.t1) / 2);
  change({ view, fitted: false, following: false, playing: false });
}

export function layers() {
  const shown = state.stage === "before" ? ["fragment"] : ["trajectory", "provisional"];
  return [...shown, ...(state.rejects ? ["reject"] : [])].join();
}

/** After stitching, a fragment shows only while it is in no vehicle yet. */
export const paleLayers = () => (state.stage === "before" ? [] : ["provisional", "fragment"]);

export function laneBorders() {
  const { lanes } = state.road, at = state.lane - 1;
  const border = (other, none) => (state.lane && other in lanes ? (lanes[at] + lanes[other]) / 2 : none);
  return [border(at - 1, -Infinity), border(at + 1, Infinity)];
}

export function laneOf(y) {
  const distances = state.road.lanes.map((centre) => Math.abs(centre - y));
  return 1 + distances.indexOf(Math.min(...distances));
}

export function chooseRoad(number) {
  const road = state.outline.roads.find((each) => each.number === number);
  if (!road || road === state.road) return;
  const isBeside = road.corridor === state.road?.corridor && !state.fitted;
  change({ road, lane: 0, vehicle: null, link: null, fragment: null });
  if (isBeside) return;
  const { t0, t1 } = extent();
  change({ timeIsChosen: state.time > t0 && state.time < t1 });
  fit();
}

/** Gives the vehicle that this track is or belongs to, unless another has been chosen meanwhile.
 *  With no `changes` it only brings the chosen one up to date. */
export async function choose(track, changes = { link: null, fragment: track }) {
  const turn = changes ? ++choosing : choosing;
  const before = state.vehicle, vehicle = track ? await ask("vehicle", { track }) : null;
  if (turn !== choosing || (!changes && state.vehicle !== before)) return null;
  if (vehicle) {
    vehicle.tracks = tracksIn(Uint8Array.from(atob(vehicle.strokes), (letter) => letter.charCodeAt(0)).buffer);
    vehicle.samples = vehicle.tracks.get(vehicle.track);
    chooseRoad(vehicle.road);
  }
  change({ vehicle, ...changes });
  return vehicle;
}
