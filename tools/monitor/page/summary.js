// The top of the page: where the terminal is, how sure that is, and whether it may transmit.
import { byId, element, setChildren, setText } from "./dom.js";
import { clock, distance, fixed, kilohertz, latitude, longitude, microseconds } from "./format.js";

const NAMES = {
  waiting: "Waiting",
  searching: "Searching",
  tracking: "No position",
  ambiguous: "Ambiguous",
  coasting: "Coasting",
  fix: "Fix",
  stale: "Stale",
  offline: "Offline",
};
const STAGES = {
  J0: "Starting from the point below the satellite.",
  J1: "From angles of arrival.",
  J2: "From angles and Doppler.",
  J3: "From range, Doppler and any angles.",
};
const ACCESS = { idle: "Not transmitting", probing: "Probing", connected: "Connected" };
const NOT_CURRENT = {
  stale: "Fixes have stopped coming.",
  offline: "The monitor does not answer. Trying again.",
};

export function showSummary(feed) {
  const { fix, status } = feed.now;
  const placed = fix?.lat_deg != null && fix.lon_deg != null ? fix : null;
  const current = feed.isCurrent ? placed : null;
  document.body.dataset.state = feed.state;
  document.title = `${NAMES[feed.state]}${current ? ` ± ${distance(current.radius95_m)}` : ""} · ntnfix`;
  const timeS = Math.max(fix?.time_s ?? -Infinity, status?.time_s ?? -Infinity);
  const read = status?.input_progress == null ? "" : ` · ${fixed(100 * status.input_progress, 0, "%")} read`;
  setText("clock", Number.isFinite(timeS) ? clock(timeS) + read : "");
  byId("simulated").hidden = feed.tables.epochs.at(-1)?.true_lat_deg == null && fix?.error_m == null;
  showStatus(feed, placed);
  showPosition(placed, feed.isCurrent);
  showAccess(current, feed.layout);
}

function showStatus(feed, placed) {
  setText("status", NAMES[feed.state]);
  const ageS = feed.ageS;
  setText("age", placed ? `${ageS < 60 ? fixed(ageS, ageS < 10 ? 1 : 0, "s") : clock(ageS)} old` : "");
  setText("explanation", NOT_CURRENT[feed.state] ?? (feed.now.explanation || (STAGES[placed?.stage] ?? "")));
  const reached = feed.isCurrent ? Object.keys(STAGES).indexOf(placed?.stage) : -1;
  [...byId("stages").children].forEach((item, index) => {
    item.className = index === reached ? "on" : index < reached ? "passed" : "";
  });
}

function showPosition(fix, isCurrent) {
  // Two digits more than the radius deserves, and no more.
  const digits = Math.max(2, Math.min(6, Math.round(7 - Math.log10(fix?.radius95_m || 1))));
  setText("position-title", fix && !isCurrent ? "Last known, not current" : "Position");
  setText("latitude", fix ? latitude(fix.lat_deg, digits) : "Unknown", fix ? "" : "unknown");
  setText("longitude", fix ? longitude(fix.lon_deg, digits) : "");
  const speedMps = Math.hypot(fix?.velocity_east_mps ?? 0, fix?.velocity_north_mps ?? 0);
  const doubt = fix?.height_sigma_m > 1 ? ` ± ${fixed(2 * fix.height_sigma_m, 0)}` : "";
  const height = fix?.height_m == null ? "" : `Height ${fixed(fix.height_m, 0)}${doubt}\u00a0m`;
  setText("height", speedMps ? `${height} · ${fixed(3.6 * speedMps, 0, "km/h")}` : height);
  setText("radius", distance(fix?.radius95_m), fix ? "huge number" : "huge unknown");
  setText("error", fix?.error_m == null ? "" : `True error ${distance(fix.error_m)}`);
}

function showAccess(fix, layout) {
  const safe = fix?.prach_formats ?? [];
  const access = ACCESS[fix?.access];
  byId("transmit-tile").classList.toggle("safe", access ? fix.access === "connected" : safe.length > 0);
  byId("transmit-tile").classList.toggle("probing", fix?.access === "probing");
  setText("verdict", access ?? (safe.length ? "May transmit" : "Do not transmit"));
  setText("preambles", access ? `${fix.access_attempts} preamble${fix.access_attempts === 1 ? "" : "s"} sent` : "");
  const windows = Object.entries(layout?.prach_half_window_us ?? {}).sort(([, a], [, b]) => b - a);
  const chips = windows.map(([name, limitUs]) => chip(name, safe.includes(name), limitUs));
  if (layout) chips.push(chip("Te_NTN", Boolean(fix?.meets_te_ntn), layout.te_ntn_us));
  setChildren(byId("formats"), chips);
  if (fix?.timing_advance_us == null) return setText("uplink", "No PRACH format is safe.");
  const advance = `${fixed(fix.timing_advance_us, 2)} ± ${microseconds(fix.timing_advance_95_us)}`;
  setText("uplink", `Advance ${advance} · Uplink Doppler ${kilohertz(fix.uplink_doppler_hz)}`);
}

function chip(name, isSafe, limitUs) {
  const item = element("li", isSafe ? "on" : "", name);
  item.title = `${name} is ${isSafe ? "safe" : "not safe"}: it needs the timing advance within ${microseconds(limitUs)}`;
  return item;
}
