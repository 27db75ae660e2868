// The map, and the small one in its corner that keeps the footprint in sight.
import { Camera } from "./camera.js";
import { byId } from "./dom.js";
import { View, distanceM, ellipse, footprintM } from "./globe.js";
import { Shores, drawGraticule, drawScaleBar } from "./ground.js";
import { Pen, circle, line } from "./pen.js";
import { gnssPlace } from "./platform.js";

const ELLIPSE95_PER_SIGMA = Math.sqrt(-2 * Math.log(0.05));
const LARGEST_M = 9e6; // of an outline that the projection can still draw
const FOOTPRINT_ELEVATION_DEG = 40; // the paper's rule for a serving satellite
const WORLD = { centre: { lat: 35, lon: 10 }, reachM: 4e6 };
const DEFAULT_FOOTPRINT_M = 1e6;
const SATELLITE_SHOWN_FROM_M_PER_PX = 700;
const GNSS_MARGIN_PX = 60; // keeps its mark clear of the map's controls and legend
const CLOSEST_SHORES_DEG = 0.5;
const LOCATOR_SHORES_DEG = 61; // wide enough to be given the coarsest

let camera, shores, locatorShores;

export function setUpMap(redraw) {
  camera = new Camera(byId("map"), redraw);
  [shores, locatorShores] = [new Shores(redraw, CLOSEST_SHORES_DEG), new Shores(redraw, LOCATOR_SHORES_DEG)];
  byId("locator").addEventListener("click", () => camera.choose("footprint"));
}

const placeOf = (lat, lon) => (lat == null || lon == null ? null : { lat, lon });

function sceneOf(feed) {
  const { fix } = feed.now;
  const rows = feed.tables.epochs;
  const last = rows.at(-1);
  const satellite = placeOf(last?.sat_lat_deg, last?.sat_lon_deg);
  const passStart = rows.findLastIndex((row) => row.sat_id !== null && row.sat_id !== last.sat_id) + 1;
  return {
    fix,
    isCurrent: feed.isCurrent,
    position: placeOf(fix?.lat_deg, fix?.lon_deg),
    mirror: placeOf(...(feed.now.mirror ?? [])),
    gnss: gnssPlace(feed.now.sensors),
    truth: placeOf(last?.true_lat_deg, last?.true_lon_deg),
    trail: rows.map((row) => placeOf(row.lat_deg, row.lon_deg)),
    trueTrail: rows.map((row) => placeOf(row.true_lat_deg, row.true_lon_deg)),
    satellite,
    groundTrack: rows.slice(passStart).map((row) => placeOf(row.sat_lat_deg, row.sat_lon_deg)),
    footprintM: satellite ? footprintM(last.sat_height_m, FOOTPRINT_ELEVATION_DEG) : DEFAULT_FOOTPRINT_M,
  };
}

function wantedViews({ fix, position, truth, satellite, trail, footprintM }) {
  const centre = position ?? truth ?? satellite ?? trail.findLast(Boolean);
  if (!centre) return { follow: WORLD, footprint: WORLD };
  const footprint = { centre: satellite ?? centre, reachM: 1.45 * footprintM };
  if (!position) return { follow: footprint, footprint };
  const recent = trail.slice(-30).filter(Boolean);
  const speedMps = Math.hypot(fix.velocity_east_mps ?? 0, fix.velocity_north_mps ?? 0);
  const travelM = speedMps > 1 ? distanceM(position, recent[0] ?? position) : 0;
  const reachM = Math.max(10, 1.9 * (fix.radius95_m ?? 1000), 1.5 * (fix.error_m ?? 0), travelM);
  return { follow: { centre, reachM }, footprint };
}

export function drawMap(feed) {
  const scene = sceneOf(feed);
  const wanted = wantedViews(scene);
  const view = camera.view(wanted);
  const pen = new Pen(byId("map"));
  shores.draw(pen, view);
  drawGraticule(pen, view);
  if (view.metresPerPx > SATELLITE_SHOWN_FROM_M_PER_PX) drawSatellite(pen, view, scene, true);
  drawTerminal(pen, view, scene);
  if (scene.gnss) drawGnss(pen, view, scene);
  byId("map").setAttribute(
    "aria-label",
    `Map of the position${scene.mirror ? ", its mirror" : ""} and its 95 % radius. Scale bar: ${drawScaleBar(pen, view)}`,
  );
  if (!scene.position)
    pen.text("No fix", [pen.width / 2, pen.height / 2 - 22], "muted", {
      align: "center",
      size: 13,
      weight: 600,
      halo: "card",
    });
  byId("truth-key").hidden = !scene.truth;
  byId("gnss-key").hidden = !scene.gnss;
  byId("locator").hidden =
    (view.metresPerPx * pen.height) / 2 > wanted.footprint.reachM / 2 || wanted.footprint === WORLD;
  if (!byId("locator").hidden) drawLocator(scene, wanted.footprint);
}

function drawLocator(scene, { centre, reachM }) {
  const pen = new Pen(byId("locator"));
  const view = new View(
    { lat: Math.round(centre.lat), lon: Math.round(centre.lon) },
    1e5 * Math.ceil(reachM / 1e5),
    pen.width,
    pen.height,
  );
  locatorShores.draw(pen, view);
  drawSatellite(pen, view, scene, false);
  if (scene.position)
    pen.dot(view.point(scene.position.lat, scene.position.lon), 3.5, scene.isCurrent ? "estimate" : "muted");
}

const path = (view, places) => line(places.map((place) => place && view.point(place.lat, place.lon)));

function drawSatellite(pen, view, { satellite, groundTrack, footprintM, isCurrent }, labelled) {
  if (!satellite) return;
  const colour = isCurrent ? "satellite" : "muted";
  const footprint = path(view, ellipse(satellite, footprintM, footprintM, 0));
  pen.fill(footprint, colour, 0.07);
  pen.stroke(footprint, colour, { alpha: 0.6 });
  pen.stroke(path(view, groundTrack), colour, { width: 1.5 });
  const [x, y] = view.point(satellite.lat, satellite.lon);
  pen.dot([x, y], 3.5, colour);
  if (!labelled) return;
  const top = y - footprintM / view.metresPerPx - 9;
  pen.text(`Footprint above ${FOOTPRINT_ELEVATION_DEG}°`, [x, top], colour, { align: "center", halo: "sea" });
}

/** A ring at the GNSS position or, if that is off the map, at the edge nearest to it. */
function drawGnss(pen, view, { gnss, fix }) {
  const point = view.point(gnss.lat, gnss.lon);
  const middle = [pen.width / 2, pen.height / 2];
  const beyond = Math.max(1, ...middle.map((half, i) => Math.abs(point[i] - half) / (half - GNSS_MARGIN_PX)));
  const [x, y] = middle.map((half, i) => half + (point[i] - half) / beyond);
  pen.stroke(circle([x, y], 9), "neighbour", { width: 2 });
  if (beyond === 1 && fix?.gnss !== "conflicts") return;
  const label = beyond > 1 ? "GNSS, off the map" : "GNSS";
  const place = [x, y < middle[1] ? y + 19 : y - 19]; // away from the controls
  pen.text(label, place, fix?.gnss === "conflicts" ? "bad" : "neighbour", { align: "center", halo: "card" });
}

/** The circle is the radius that the tile states. It also covers what the ellipse cannot, such as a mirror. */
function drawDoubt(pen, view, fix, position, colour) {
  const outline = (majorM, minorM, azimuth) =>
    path(view, ellipse(position, Math.min(LARGEST_M, majorM), Math.min(LARGEST_M, minorM), azimuth));
  const radius = outline(fix.radius95_m ?? 0, fix.radius95_m ?? 0, 0);
  pen.fill(radius, colour, 0.1);
  pen.stroke(radius, colour, { width: 1.5 });
  if (fix.sigma_major_m == null || fix.sigma_minor_m == null) return;
  const axesM = [fix.sigma_major_m, fix.sigma_minor_m].map((sigmaM) => ELLIPSE95_PER_SIGMA * sigmaM);
  pen.stroke(outline(...axesM, fix.major_azimuth_deg ?? 0), colour, { dash: [4, 4] });
}

function drawMirror(pen, [x, y], isBelow, colour) {
  pen.dot([x, y], 5.5, colour);
  pen.fill(circle([x, y], 3), "card");
  const label = [x, isBelow ? y + 18 : y - 18]; // away from the fix
  pen.text("Mirror position", label, colour, { align: "center", halo: "card", weight: 600, size: 12 });
}

function drawTerminal(pen, view, { fix, position, mirror, truth, trail, trueTrail, isCurrent }) {
  const colour = isCurrent && position ? "estimate" : "muted";
  pen.stroke(path(view, trueTrail), "truth", { width: 1.5, alpha: 0.6 });
  pen.stroke(path(view, trail), colour, { alpha: 0.22 });
  pen.stroke(path(view, trail.slice(-40)), colour, { width: 1.6, alpha: 0.8 });
  if (position) drawDoubt(pen, view, fix, position, colour);
  if (mirror && position) drawMirror(pen, view.point(mirror.lat, mirror.lon), mirror.lat < position.lat, colour);
  if (truth) pen.dot(view.point(truth.lat, truth.lon), 4.5, "truth");
  if (!position) return;
  const [x, y] = view.point(position.lat, position.lon);
  pen.dot([x, y], 5.5, colour);
  if (!isCurrent)
    pen.text("Last known", [x, y - 18], "bad", { align: "center", halo: "card", weight: 600, size: 12 });
}
