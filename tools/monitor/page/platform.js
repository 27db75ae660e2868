// What the platform's other sensors say: the GNSS position beside ours, the attitude and the speed.
import { byId, setText } from "./dom.js";
import { distance, fixed, latitude, longitude } from "./format.js";
import { distanceM } from "./globe.js";

const KNOT_MPS = 1852 / 3600;
const PITCH_PX_PER_DEG = 1.5;
const VERDICTS = {
  absent: ["No position", "warning", "The satellites carry on alone."],
  unchecked: ["Unchecked", "", "The satellites cannot check it closely yet. The radius allows for that."],
  agrees: ["Agrees", "good", "It is used."],
  conflicts: ["Conflicts", "bad", "It may be spoofed, and is not used."],
};

export const gnssPlace = (sensors) =>
  sensors?.gnss_lat_deg == null || sensors.gnss_lon_deg == null
    ? null
    : { lat: sensors.gnss_lat_deg, lon: sensors.gnss_lon_deg };

export function showPlatform({ now: { sensors, fix } }) {
  byId("gnss-card").hidden = !sensors?.has_gnss;
  const moves = ["heading_deg", "pitch_deg", "roll_deg", "speed_mps"].some((name) => sensors?.[name] != null);
  // Once shown it stays, so that a sensor that has been dropped is seen to be missing.
  if (moves || !sensors) byId("attitude-card").hidden = !moves;
  byId("platform").hidden = byId("gnss-card").hidden && byId("attitude-card").hidden;
  if (!sensors) return;
  showGnss(gnssPlace(sensors), fix);
  showAttitude(sensors);
}

function showGnss(place, fix) {
  const [name, style, meaning] = VERDICTS[fix?.gnss] ?? VERDICTS.unchecked;
  setText("gnss-verdict", name, `big ${style}`);
  setText("gnss-meaning", meaning);
  setText("gnss-position", place ? `${latitude(place.lat, 5)}  ${longitude(place.lon, 5)}` : "");
  // Older logs state no distance. Their fix is independent of GNSS only while the two conflict.
  const apart = place && fix?.gnss === "conflicts" && fix.lat_deg != null;
  const apartM = fix?.gnss_distance_m ?? (apart ? distanceM(place, { lat: fix.lat_deg, lon: fix.lon_deg }) : null);
  setText("gnss-distance", apartM === null ? "" : `${distance(apartM)} from the satellites’ fix`);
}

function showAttitude({ heading_deg, pitch_deg, roll_deg, heave_m, speed_mps }) {
  const degrees = (value) => fixed(value, 1) + (value == null ? "" : "°");
  setText("heading", degrees(heading_deg));
  setText("pitch", degrees(pitch_deg));
  setText("roll", degrees(roll_deg));
  setText("heave", fixed(heave_m, 1, "m"));
  setText("log", fixed(speed_mps == null ? null : speed_mps / KNOT_MPS, 1, "kn"));
  const lowered = PITCH_PX_PER_DEG * (pitch_deg ?? 0);
  byId("horizon").setAttribute("transform", `rotate(${-(roll_deg ?? 0)}) translate(0 ${lowered})`);
  byId("horizon").setAttribute("visibility", pitch_deg == null || roll_deg == null ? "hidden" : "visible");
}
