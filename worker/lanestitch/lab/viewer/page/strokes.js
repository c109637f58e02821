// Reads the strokes that ../strokes.py writes, and says which colour each gets.

export const LAYERS = ["fragment", "trajectory", "provisional", "reject"];
export const REJECT = "#f06fe0";
export const PROVISIONAL_OPACITY = 0.65;
// ColorBrewer's RdYlBu and Okabe and Ito's palette, which the colour-blind can read, less what is too dark here.
export const SPEEDS = ["#d73027", "#f46d43", "#fdae61", "#fee090", "#e0f3f8", "#abd9e9", "#74add1", "#4f86d0"];
export const VEHICLES = ["#e69f00", "#56b4e9", "#00b585", "#f0e442", "#3d8bdb", "#e8661a", "#cc79a7", "#d8dee6"];

const HEAD = 10; // In units of four bytes, as is a sample's 4.

/** Calls `visit` with one object, which changes from stroke to stroke. Its samples are in `values`, from `first` on. */
export function eachStroke(buffer, visit) {
  const [doubles, whole, values] = [Float64Array, Uint32Array, Float32Array].map((kind) => new kind(buffer));
  const stroke = { values };
  for (let at = 0; at < values.length; at = stroke.last + 4) {
    stroke.t = doubles[at / 2];
    stroke.x = doubles[at / 2 + 1];
    stroke.track = whole[at + 4];
    stroke.shade = whole[at + 5] % VEHICLES.length;
    stroke.layer = LAYERS[whole[at + 6]];
    stroke.length = values[at + 7];
    stroke.width = values[at + 8];
    stroke.first = at + HEAD;
    stroke.last = stroke.first + 4 * (whole[at + 9] - 1);
    visit(stroke);
  }
}

export const speedOf = (value) => (value < 0 ? -1 - value : value);

function sample({ values, t, x }, at) {
  return { t: t + values[at], x: x + values[at + 1], y: values[at + 2], speed: speedOf(values[at + 3]), unseen: values[at + 3] < 0 };
}

/** Where a stroke is at this time, if anywhere. */
export function sampleAt(stroke, time) {
  const { values, first, last } = stroke;
  const own = time - stroke.t;
  if (own < values[first] || own > values[last]) return null;
  let at = first;
  while (at + 4 < last && values[at + 4] < own) at += 4;
  const before = sample(stroke, at), after = sample(stroke, Math.min(at + 4, last));
  const share = (time - before.t) / (after.t - before.t) || 0;
  const between = (name) => before[name] + share * (after[name] - before[name]);
  return { x: between("x"), y: between("y"), speed: between("speed"), unseen: before.unseen || after.unseen };
}

/** Each track's samples in order of time, by its number. */
export function tracksIn(buffer) {
  const tracks = new Map();
  eachStroke(buffer, (stroke) => {
    if (!tracks.has(stroke.track)) tracks.set(stroke.track, []);
    for (let at = stroke.first; at <= stroke.last; at += 4) tracks.get(stroke.track).push(sample(stroke, at));
  });
  for (const samples of tracks.values()) samples.sort((one, other) => one.t - other.t);
  return tracks;
}

export async function fetchStrokes(query) {
  const answer = await fetch(`strokes?${query}`);
  if (!answer.ok) throw new Error(await answer.text());
  return { buffer: await answer.arrayBuffer(), stride: Number(answer.headers.get("Stride")) };
}

export const channels = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

/** 256 colours from standstill to the top speed, as red, green and blue. */
export const RAMP = Array.from({ length: 256 }, (_, step) => {
  const place = (step / 256) * (SPEEDS.length - 1);
  const [low, high] = SPEEDS.slice(Math.floor(place)).map(channels);
  return low.map((value, at) => Math.round(value + (place % 1) * (high[at] - value)));
});

export const rampStep = (speed, top) => Math.min(255, Math.floor((256 * speed) / top));
export const speedColour = (speed, top) => `rgb(${RAMP[rampStep(speed, top)]})`;
