// The sky from below the zenith: north up, east right, the horizon outermost.
import { byId, setText } from "./dom.js";
import { fixed } from "./format.js";
import { RADIANS } from "./globe.js";
import { Pen, circle, line } from "./pen.js";

const TRACK_S = 900; // how long a satellite's track stays
const TRACK_GAP_S = 30;
const SEEN_S = 5;
const SEARCH_SHOWN_S = 10; // after the lock
const LABEL_CHARACTERS = 14;

let lastSearchS = -Infinity;

function directionOf(u, v) {
  return {
    azimuth_deg: Math.atan2(u, v) / RADIANS,
    elevation_deg: Math.acos(Math.min(1, Math.hypot(u, v))) / RADIANS,
  };
}

export function drawSky(feed) {
  const pen = new Pen(byId("sky"));
  const centre = [pen.width / 2, pen.height / 2];
  const radius = Math.min(pen.width, pen.height) / 2 - 19;
  const place = ({ azimuth_deg, elevation_deg }) => {
    const reach = (radius * (90 - elevation_deg)) / 90;
    return [
      centre[0] + reach * Math.sin(azimuth_deg * RADIANS),
      centre[1] - reach * Math.cos(azimuth_deg * RADIANS),
    ];
  };
  const { status, fix } = feed.now;
  const nowS = fix?.time_s ?? status?.time_s ?? 0;
  const satellites = satellitesOf(feed, nowS);
  drawGrid(pen, place, centre, radius);
  if (status && status.state !== "tracking") lastSearchS = status.time_s;
  if (status && Math.abs(status.time_s - lastSearchS) < SEARCH_SHOWN_S) {
    drawSearch(
      pen,
      place,
      radius,
      feed.tables.searched.filter((row) => row.search === feed.now.search),
    );
  }
  drawTracks(
    pen,
    place,
    feed.tables.sky.filter((row) => row.time_s > nowS - TRACK_S),
    feed.isCurrent ? satellites : new Map(),
  );
  drawSatellites(pen, place, satellites, feed.isCurrent);
  if (status?.beam_uv && feed.isCurrent) drawBeam(pen, place(directionOf(...status.beam_uv)));
  setText("sky-note", note(status, satellites));
}

/** Each satellite's place and part, from the receiver if it says, else from the observables or the prediction. */
function satellitesOf({ now: { aid, status }, tables }, nowS) {
  const found = new Map();
  for (const { pci, u, v } of aid?.predictions ?? [])
    found.set(pci, { part: "predicted", ...directionOf(u, v) });
  const servingId = tables.epochs.at(-1)?.sat_id;
  for (const row of tables.sky.filter(({ time_s }) => time_s > nowS - SEEN_S)) {
    found.set(row.sat_id, { ...row, part: row.sat_id === servingId ? "serving" : "visited" });
  }
  for (const cell of status?.cells ?? []) {
    const direction = cell.u === null || cell.v === null ? found.get(cell.pci) : directionOf(cell.u, cell.v);
    const part = !cell.locked ? "tried" : cell.serving ? "serving" : "visited";
    if (direction) found.set(cell.pci, { ...direction, part });
  }
  return found;
}

function drawGrid(pen, place, centre, radius) {
  pen.fill(circle(centre, radius), "sea", 0.55);
  for (let azimuth_deg = 0; azimuth_deg < 360; azimuth_deg += 30) {
    pen.stroke(line([centre, place({ azimuth_deg, elevation_deg: 0 })]), "shore", { alpha: 0.3 });
  }
  for (const elevation_deg of [0, 30, 60]) {
    pen.stroke(circle(centre, (radius * (90 - elevation_deg)) / 90), "shore", {
      alpha: elevation_deg ? 0.55 : 1,
    });
    const [x, y] = place({ azimuth_deg: 180, elevation_deg });
    if (elevation_deg) pen.text(`${elevation_deg}°`, [x + 4, y + 8], "muted", { size: 10 });
  }
  [..."NESW"].forEach((name, quarter) => {
    const point = place({ azimuth_deg: 90 * quarter, elevation_deg: (-90 * 11) / radius });
    pen.text(name, point, "muted", { align: "center", weight: 600 });
  });
}

function drawSearch(pen, place, radius, rows) {
  const spot = Math.max(1.5, Math.min(5, (0.42 * radius) / Math.sqrt(rows.length + 1)));
  const spots = (some) => {
    const path = new Path2D();
    for (const row of some) path.addPath(circle(place(row), spot));
    return path;
  };
  pen.fill(spots(rows), "estimate", 0.25);
  pen.fill(spots(rows.slice(-24)), "estimate", 0.7);
}

function drawTracks(pen, place, rows, satellites) {
  const tracks = new Map();
  for (const row of rows) (tracks.get(row.sat_id) ?? tracks.set(row.sat_id, []).get(row.sat_id)).push(row);
  for (const [id, track] of tracks) {
    const points = track.flatMap((row, i) =>
      i && row.time_s - track[i - 1].time_s > TRACK_GAP_S ? [null, place(row)] : [place(row)],
    );
    const part = satellites.get(id)?.part;
    if (part === "serving")
      pen.stroke(line([...points, place(satellites.get(id))]), "satellite", { width: 2.2 });
    else if (part === "visited") pen.stroke(line(points), "neighbour", { width: 1.5, alpha: 0.7 });
    else pen.stroke(line(points), "muted", { width: 1.2, alpha: 0.4 });
  }
}

function drawSatellites(pen, place, satellites, isCurrent) {
  const serving = [...satellites.values()].find(({ part }) => part === "serving");
  const above = [...satellites].filter(([, satellite]) => satellite.elevation_deg > 0);
  for (const [, satellite] of above) {
    // The beam's visit: from the serving satellite to a neighbour and back.
    if (!serving || !isCurrent || !["visited", "tried"].includes(satellite.part)) continue;
    const colour = satellite.part === "visited" ? "neighbour" : "muted";
    pen.stroke(line([place(serving), place(satellite)]), colour, { dash: [2, 4], alpha: 0.8 });
  }
  const taken = above.map(([, satellite]) => place(satellite));
  // The serving satellite is drawn last, to lie on top.
  for (const [id, satellite] of above.sort(([, a], [, b]) => (a === serving) - (b === serving))) {
    const point = place(satellite);
    const colour = (isCurrent && { serving: "satellite", visited: "neighbour" }[satellite.part]) || "muted";
    if (satellite === serving) pen.dot(point, 5.5, colour);
    else if (satellite.part === "visited") pen.dot(point, 4.5, colour);
    else pen.stroke(circle(point, 4), colour, { width: 1.3 });
    taken.push(freeSpot(point, satellite === serving ? 21 : 14, taken));
    pen.text(String(id).slice(0, LABEL_CHARACTERS), taken.at(-1), colour, {
      align: "center",
      halo: "card",
      weight: 600,
    });
  }
}

/** A place for a label near a point, clear of the markers and labels so far if that can be. */
function freeSpot([x, y], gap, taken) {
  const spots = [
    [x, y - gap],
    [x, y + gap],
    [x + gap + 8, y],
    [x - gap - 8, y],
  ];
  const isFree = (spot) =>
    taken.every((other) => Math.abs(spot[0] - other[0]) > 20 || Math.abs(spot[1] - other[1]) > 12);
  return spots.find(isFree) ?? spots[0];
}

function drawBeam(pen, point) {
  pen.fill(circle(point, 12), "estimate", 0.14);
  pen.stroke(circle(point, 12), "estimate", { width: 1.5 });
}

function note(status, satellites) {
  if (status?.state !== "tracking" && status?.search_progress != null)
    return `${fixed(100 * status.search_progress, 0, "%")} searched`;
  const all = [...satellites.values()];
  const serving = all.find(({ part }) => part === "serving");
  const visited = all.filter(({ part }) => part === "visited").length;
  if (!serving) return "";
  const direction = `Az ${fixed((serving.azimuth_deg + 360) % 360, 0)}° · El ${fixed(serving.elevation_deg, 0)}°`;
  return visited ? `${direction} · ${visited} neighbour${visited > 1 ? "s" : ""}` : direction;
}
