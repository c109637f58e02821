// Paints the tracks in view, on a thread of its own, so that the page never waits for it.
// Lines are drawn by hand: where many share a pixel it must show their mean speed, and not that of the last.

import { PROVISIONAL_OPACITY, RAMP, REJECT, VEHICLES, channels, eachStroke, fetchStrokes, rampStep, speedOf } from "./strokes.js";

const INKS = [...VEHICLES, REJECT].map(channels);
const REJECT_INK = VEHICLES.length, UNSEEN_OPACITY = 0.35, CROSS = 3.5;

let held = {};

onmessage = async ({ data: job }) => {
  try {
    if (held.query !== job.query) held = { query: job.query, ...(await fetchStrokes(job.query)) };
    const { pixels, owners, speeds, isCrowded } = paint(job, held.buffer);
    const bitmap = await createImageBitmap(new ImageData(pixels, job.width));
    postMessage({ job, bitmap, owners, speeds, isCrowded, stride: held.stride }, [bitmap, owners.buffer, speeds.buffer]);
  } catch (error) {
    postMessage({ job, error: String(error) });
  }
};

/** Calls `visit` with each step from sample to sample that is in view and in the lane, in pixels. */
function eachStep({ view, width, height, ratio, lane: [low, high] }, buffer, visit) {
  const across = width / (view.t1 - view.t0), up = height / (view.x1 - view.x0);
  eachStroke(buffer, (stroke) => {
    const { values, first, last } = stroke;
    const left = stroke.t - view.t0, top = view.x1 - stroke.x;
    for (let at = first; at === first || at < last; at += 4) {
      const next = Math.min(at + 4, last);
      if (values[at + 2] < low || values[at + 2] >= high) continue;
      const u0 = (left + values[at]) * across, u1 = (left + values[next]) * across;
      const v0 = (top - values[at + 1]) * up, v1 = (top - values[next + 1]) * up;
      if (u1 < 0 || u0 > width || (v0 < 0 && v1 < 0) || (v0 > height && v1 > height)) continue;
      visit(stroke, u0, v0, u1, v1, values[at + 3], values[next + 3]);
      if (stroke.layer !== "reject" || at !== first || values[at] > 0) continue;
      const arm = CROSS * ratio; // A reject begins with a cross, so that no eye depends on its colour.
      for (const rise of [-arm, arm]) visit(stroke, u0 - arm, v0 - rise, u0 + arm, v0 + rise, values[at + 3], values[at + 3]);
    }
  });
}

function paint(job, buffer) {
  const { width, height, ratio } = job, area = width * height;
  let length = 0;
  eachStep(job, buffer, (_, u0, v0, u1, v1) => (length += Math.min(Math.max(u1 - u0, Math.abs(v1 - v0)), width)));
  const crowding = (length * ratio) / area; // The share of the picture that lines one point wide would cover.
  const thickness = ratio * Math.min(2, Math.max(1.1, 0.3 / crowding));
  const dot = Math.round(3 * ratio), isCrowded = crowding > 0.15; // Then dots would run together into stripes.

  const [weights, speeds, opacities] = [0, 0, 0].map(() => new Float32Array(area));
  const owners = new Uint32Array(area), inks = new Uint8Array(area);
  eachStep(job, buffer, (stroke, u0, v0, u1, v1, value0, value1) => {
    const isReject = stroke.layer === "reject", isUnseen = value0 < 0 || value1 < 0;
    const opacity = isUnseen && isCrowded ? UNSEEN_OPACITY : job.pale.includes(stroke.layer) ? PROVISIONAL_OPACITY : 1;
    const speed0 = speedOf(value0), gain = speedOf(value1) - speed0;
    // Walk along the longer axis, a, and shade the pixels that the line covers on the other, b.
    const steep = Math.abs(v1 - v0) > u1 - u0;
    const a0 = steep ? v0 : u0, a1 = steep ? v1 : u1, b0 = steep ? u0 : v0, b1 = steep ? u1 : v1;
    const slope = (b1 - b0) / (a1 - a0) || 0;
    const half = (isReject ? ratio : thickness / 2) * Math.sqrt(1 + slope * slope);
    const tip = isReject || stroke.first === stroke.last ? ratio : 0; // Or a stub would have no length to be seen.
    const from = Math.min(a0, a1) - tip, to = Math.max(a0, a1) + tip;
    const lastA = Math.min(to, steep ? height : width), sizeB = steep ? width : height;
    for (let a = Math.max(Math.floor(from), 0); a < lastA; a++) {
      if (isUnseen && !isCrowded && Math.floor(a / dot) % 2) continue;
      const along = Math.min(a + 1, to) - Math.max(a, from), middle = b0 + slope * (a + 0.5 - a0);
      const speed = speed0 + gain * Math.min(1, Math.max(0, (a + 0.5 - a0) / (a1 - a0) || 0));
      for (let b = Math.max(Math.floor(middle - half), 0); b < middle + half && b < sizeB; b++) {
        const cover = along * (Math.min(b + 1, middle + half) - Math.max(b, middle - half));
        const pixel = steep ? a * width + b : b * width + a;
        if (isReject || (inks[pixel] !== REJECT_INK && 2 * cover >= opacities[pixel])) {
          owners[pixel] = stroke.track;
          inks[pixel] = isReject ? REJECT_INK : stroke.shade;
        }
        weights[pixel] += cover;
        speeds[pixel] += cover * speed;
        if (opacities[pixel] < opacity) opacities[pixel] = Math.min(opacity, opacities[pixel] + cover * opacity);
      }
    }
  });

  const pixels = new Uint8ClampedArray(4 * area), bySpeed = job.colour === "speed";
  for (let pixel = 0; pixel < area; pixel++) {
    if (!(weights[pixel] > 0)) continue;
    speeds[pixel] /= weights[pixel];
    const colour = bySpeed && inks[pixel] !== REJECT_INK ? RAMP[rampStep(speeds[pixel], job.topSpeed)] : INKS[inks[pixel]];
    for (let channel = 0; channel < 3; channel++) pixels[4 * pixel + channel] = colour[channel];
    pixels[4 * pixel + 3] = 255 * opacities[pixel];
  }
  return { pixels, owners, speeds, isCrowded };
}
