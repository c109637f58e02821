// Numbers with their units, and the elements that hold them. Whatever comes from the data is set as text.

import { state } from "./state.js";

const UNITS = {
  feet: { length: "ft", speed: "mph", perUnit: 3600 / 5280, foot: 1 },
  metres: { length: "m", speed: "km/h", perUnit: 3.6, foot: 0.3048 },
};
const FIRST_DATE = 1e8, LAST_DATE = 2.5e11; // Other times count from a start of their own.
const FAULTS = { offset: "Camera is off", dark: "Dark stretch", mismatch: "Camera fits no other", silent: "Silent segment" };

export const FONT = "11px system-ui, sans-serif";
export const $ = (id) => document.getElementById(id);
const colours = {}, formats = []; // Both are slow to come by, and wanted in every frame.
export const colour = (name) => (colours[name] ??= getComputedStyle(document.body).getPropertyValue(`--${name}`));
export const units = () => UNITS[state.outline.units];
export const number = (value, digits = 0) =>
  (formats[digits] ??= new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits })).format(value + 0);
export const length = (value, digits) => `${number(value, digits)} ${units().length}`;
export const speed = (value) => `${number(value * units().perUnit)} ${units().speed}`;
export const seconds = (value) => `${number(value, Math.abs(value) < 100 ? 1 : 0)} s`;
export const share = (value) => (value === null ? "?" : `${number(Math.floor(1000 * value) / 10, value < 1 ? 1 : 0)}%`);
export const gap = (value) => (value === null ? "" : `${seconds(Math.abs(value))} ${value < 0 ? "overlap" : "gap"}`);
export const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;
export const isDate = (time) => time > FIRST_DATE && time < LAST_DATE;
export const date = (time) => new Date(1000 * time).toISOString().slice(0, 10);

export function clock(time, digits = 0) {
  if (!isDate(time)) return `${number(time, digits)} s`;
  return new Date(Math.round(1000 * time)).toISOString().slice(11, digits ? 20 + digits : 19);
}

/** Where the colours end: a round speed, in units a second. */
export function topSpeed() {
  const own = state.outline.roads.filter((road) => road.corridor === state.road.corridor);
  const shown = Math.max(...own.map((road) => road.topSpeed)) * units().perUnit;
  return Math.max(20, 10 * Math.ceil(shown / 10)) / units().perUnit;
}

export function fault(finding) {
  const signed = (value, text) => (value > 0 ? "+" : "") + text;
  const { kind, clock, along, across } = finding, { foot } = units();
  const amounts = [
    Math.abs(clock) >= 0.05 && signed(clock, `${number(clock, 2)} s`),
    Math.abs(along) >= 3 * foot && signed(along, `${length(along)} along`),
    Math.abs(across) >= 1.5 * foot && signed(across, `${length(across, 1)} across`),
  ].filter(Boolean);
  return FAULTS[kind] + (kind === "offset" && amounts.length ? ` by ${amounts.join(", ")}` : "");
}

/** Round values from `low` to `high`, about `count` of them, with the digits that tell them apart. */
export function ticks(low, high, count, steps = []) {
  const rough = (high - low) / Math.max(count, 1), power = 10 ** Math.floor(Math.log10(rough));
  const step = (rough > 1 && steps.find((each) => each >= rough)) || power * [1, 2, 5, 10].find((each) => each * power >= rough);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step);
  return { values, digits: Math.max(0, -Math.floor(Math.log10(step) + 1e-9)) };
}

export function element(tag, properties = {}, ...children) {
  const { style, ...others } = properties, made = Object.assign(document.createElement(tag), others);
  Object.assign(made.style, style);
  made.append(...children.filter(Boolean));
  return made;
}

const shown = new Map();

/** Whether a part of the page must be made again. Doing so needlessly would take the focus from whoever has it. */
export function isStale(part, ...sources) {
  const key = JSON.stringify(sources), stale = shown.get(part) !== key;
  shown.set(part, key);
  return stale;
}

/** A cleared context that draws in points, at the screen's own resolution. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, ratio = Math.min(devicePixelRatio, 2);
  const size = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
  if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: FONT, textBaseline: "middle", lineJoin: "round" });
  return { pen, width, height, ratio };
}

export function write(pen, text, u, v, textAlign = "left", fillStyle = colour("dim")) {
  Object.assign(pen, { textAlign, fillStyle }).fillText(text, u, v);
}

/** Text on a dark ground, for use over lines. */
export function tag(pen, text, u, v, ink) {
  pen.fillStyle = "#0d1117e0";
  pen.fillRect(u, v - 8, pen.measureText(text).width + 8, 16);
  write(pen, text, u + 4, v + 0.5, "left", ink);
}
