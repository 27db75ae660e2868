// What lies under the map's symbols: land, sea, graticule and scale bar.
import { multiples, roundUp } from "./axes.js";
import { latitude, longitude, roundDistance } from "./format.js";
import { EARTH_RADIUS_M, RADIANS, distanceM, wrapped } from "./globe.js";
import { box, line } from "./pen.js";

const MOST_REACH_DEG = 89;
const SHORE_FADES_AT_M_PER_PX = 10; // closer than this, a shoreline good to a kilometre would mislead
const RETRY_MS = 3000;

/** The shorelines around one view, fetched again when the view leaves them or wants finer ones. */
export class Shores {
  #held = null;
  #busy = false;
  #projected = { key: null, rings: [] };
  #leastReachDeg;
  #redraw;

  constructor(redraw, leastReachDeg) {
    this.#leastReachDeg = leastReachDeg;
    this.#redraw = redraw;
  }

  draw(pen, view) {
    const close = view.metresPerPx < SHORE_FADES_AT_M_PER_PX;
    pen.fill(box(0, 0, pen.width, pen.height), close ? "card" : "sea");
    if (close) return;
    this.#cover(view);
    const key = JSON.stringify([view, this.#held?.centre, this.#held?.reach]);
    if (key !== this.#projected.key)
      this.#projected = { key, rings: (this.#held?.rings ?? []).map((ring) => projected(ring, view)) };
    const { rings } = this.#projected;
    // Outlines go first, so that the fills hide the seams where the data cut a continent in two.
    for (const { lake, path } of rings) if (!lake) pen.stroke(path, "shore", { width: 2 });
    for (const { lake, path } of rings) {
      pen.fill(path, lake ? "sea" : "land");
      if (lake) pen.stroke(path, "shore", { alpha: 0.6 });
    }
  }

  async #cover({ centre, cornerDeg }) {
    const held = this.#held;
    const reach = Math.min(MOST_REACH_DEG, Math.max(this.#leastReachDeg, 1.5 * cornerDeg));
    const movedDeg = held && distanceM(held.centre, centre) / EARTH_RADIUS_M / RADIANS;
    if (this.#busy || (held && movedDeg + reach / 1.4 < held.reach && held.reach < 1.8 * reach)) return;
    this.#busy = true;
    try {
      const response = await fetch(`page/shores?lat=${centre.lat}&lon=${wrapped(centre.lon)}&reach=${reach}`);
      this.#held = { centre, reach, rings: await response.json() };
      this.#redraw();
    } catch {
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
    this.#busy = false;
  }
}

function projected({ lake, points }, view) {
  const path = new Path2D();
  for (let i = 0; i < points.length; i += 2) path.lineTo(...view.point(points[i + 1], points[i]));
  path.closePath();
  return { lake, path };
}

export function drawGraticule(pen, view) {
  const { centre, cornerDeg } = view;
  const [south, north] = [Math.max(-90, centre.lat - cornerDeg), Math.min(90, centre.lat + cornerDeg)];
  const aroundPole = Math.abs(centre.lat) + cornerDeg >= 90;
  const halfWidth = aroundPole
    ? 180
    : Math.asin(Math.sin(cornerDeg * RADIANS) / Math.cos(centre.lat * RADIANS)) / RADIANS;
  const wantedDeg = (90 * view.metresPerPx) / EARTH_RADIUS_M / RADIANS;
  const step = (degrees) => (degrees > 10 ? 30 : roundUp(degrees));
  const digits = (stepDeg) => Math.max(0, Math.ceil(-Math.log10(stepDeg) - 1e-9));
  const along = (low, high, point) =>
    Array.from({ length: 49 }, (_, i) => point(low + ((high - low) * i) / 48));
  const [latStep, lonStep] = [step(wantedDeg), step((wantedDeg * halfWidth) / cornerDeg)];

  for (const lat of multiples(latStep, south, north)) {
    const points = along(centre.lon - halfWidth, centre.lon + halfWidth, (lon) => view.point(lat, lon));
    pen.stroke(line(points), "shore", { alpha: 0.35 });
    const y = crossing(points, 0, pen.width - 8);
    if (y > 100 && y < pen.height - 60)
      pen.text(latitude(lat, digits(latStep)), [pen.width - 8, y - 7], "muted", { align: "right", size: 10 });
  }
  for (const lon of multiples(lonStep, centre.lon - halfWidth, centre.lon + halfWidth)) {
    const points = along(south, north, (lat) => view.point(lat, lon));
    pen.stroke(line(points), "shore", { alpha: 0.35 });
    const x = crossing(points, 1, 12);
    if (x > 185 && x < pen.width - 320)
      pen.text(longitude(wrapped(lon), digits(lonStep)), [x + 4, 12], "muted", { size: 10 });
  }
}

/** The other coordinate where a line first crosses a level of one axis, or NaN. */
function crossing(points, axis, level) {
  const index = points.findIndex((point, i) => i && point[axis] > level !== points[i - 1][axis] > level);
  if (index < 0) return NaN;
  const [from, to] = [points[index - 1], points[index]];
  return from[1 - axis] + ((to[1 - axis] - from[1 - axis]) * (level - from[axis])) / (to[axis] - from[axis]);
}

/** Draws the scale bar, and returns its length in words. */
export function drawScaleBar(pen, view) {
  const lengthM = roundUp(55 * view.metresPerPx);
  const [left, right, y] = [16, 16 + lengthM / view.metresPerPx, pen.height - 16];
  pen.stroke(
    line([
      [left, y - 5],
      [left, y],
      [right, y],
      [right, y - 5],
    ]),
    "text",
    { width: 1.5 },
  );
  pen.text(roundDistance(lengthM), [(left + right) / 2, y - 11], "text", { align: "center", weight: 600 });
  return roundDistance(lengthM);
}
