// Drag, wheel, pinch and click on a canvas, in its own points.

const SLACK = 4; // A click may move this far.

export function gestures(canvas, { pan, zoom, click, hover }) {
  const pointers = new Map();
  let travelled = 0;
  const spread = () => {
    const [one, other] = pointers.values();
    return Math.hypot(one.u - other.u, one.v - other.v) || 1;
  };
  const place = (event) => ({ u: event.offsetX, v: event.offsetY });

  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, place(event));
    travelled = pointers.size > 1 ? Infinity : 0;
  };
  canvas.onpointermove = (event) => {
    const here = place(event), before = pointers.get(event.pointerId);
    if (!before) return hover(here);
    const earlier = pointers.size === 2 && spread();
    pointers.set(event.pointerId, here);
    travelled += Math.hypot(here.u - before.u, here.v - before.v);
    if (travelled > SLACK) pan((here.u - before.u) / pointers.size, (here.v - before.v) / pointers.size, here);
    if (earlier) zoom(earlier / spread(), here, event);
  };
  canvas.onpointerup = (event) => pointers.delete(event.pointerId) && travelled <= SLACK && click(place(event));
  canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointerleave = () => hover(null);
  const onWheel = (event) => {
    event.preventDefault();
    const points = (event.deltaY || event.deltaX) * (event.deltaMode ? 30 : 1);
    zoom(Math.exp(Math.max(-0.5, Math.min(0.5, points / (event.ctrlKey ? 100 : 400)))), place(event), event);
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
}
