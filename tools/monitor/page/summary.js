// The top of the page: where the terminal is, how sure that is, and whether it may transmit.
import { byId, setText } from "./dom.js";
import { clock, distance, fixed, latitude, longitude } from "./format.js";
import { showTransmit } from "./transmit.js";

const NAMES = {
  waiting: "Waiting",
  searching: "Searching",
  tracking: "No position",
  ambiguous: "Ambiguous",
  coasting: "Coasting",
  fix: "Fix",
  stale: "Stale",
  offline: "Offline",
  ended: "End of log",
};
const STAGES = {
  J0: "Starting from the point below the satellite.",
  J1: "From angles of arrival.",
  J2: "From angles and Doppler.",
  J3: "From range, Doppler and any angles.",
};
const NOT_CURRENT = {
  stale: "Fixes have stopped coming.",
  offline: "The monitor does not answer. Trying again.",
  ended: "This is its last state. Play starts it again.",
};

export function showSummary(feed) {
  const { fix, status } = feed.now;
  const placed = fix?.lat_deg != null && fix.lon_deg != null ? fix : null;
  const current = feed.isCurrent ? placed : null;
  document.body.dataset.state = feed.state;
  const alarms = feed.now.warnings.map(({ title }) => `⚠ ${title} · `);
  document.title = `${[...new Set(alarms)].join("")}${NAMES[feed.state]}${current ? ` ± ${distance(current.radius95_m)}` : ""} · ntnfix`;
  const timeS = Math.max(fix?.time_s ?? -Infinity, status?.time_s ?? -Infinity);
  const read = status?.input_progress == null ? "" : ` · ${fixed(100 * status.input_progress, 0, "%")} read`;
  setText("clock", Number.isFinite(timeS) ? clock(timeS) + read : "");
  byId("simulated").hidden = feed.tables.epochs.at(-1)?.true_lat_deg == null && fix?.error_m == null;
  showStatus(feed, placed);
  showPosition(placed, feed.isCurrent);
  byId("height-note").hidden = !feed.now.warnings.some(({ code }) => code === "height_rejected");
  showTransmit(current, feed);
}

function showStatus(feed, placed) {
  setText("status", NAMES[feed.state]);
  const ageS = feed.ageS;
  setText("age", placed && feed.state !== "ended" ? `${ageS < 60 ? fixed(ageS, ageS < 10 ? 1 : 0, "s") : clock(ageS)} old` : "");
  setText("explanation", NOT_CURRENT[feed.state] ?? (feed.now.explanation || (STAGES[placed?.stage] ?? "")));
  const reached = feed.isCurrent ? Object.keys(STAGES).indexOf(placed?.stage) : -1;
  [...byId("stages").children].forEach((item, index) => {
    item.className = index === reached ? "on" : index < reached ? "passed" : "";
  });
}

function showPosition(fix, isCurrent) {
  const title = fix?.status === "ambiguous" ? "One possible position" : "Position";
  // Two digits more than the radius deserves, and no more.
  const digits = Math.max(2, Math.min(6, Math.round(7 - Math.log10(fix?.radius95_m || 1))));
  setText("position-title", fix && !isCurrent ? "Last known, not current" : title);
  setText("latitude", fix ? latitude(fix.lat_deg, digits) : "Unknown", fix ? "" : "unknown");
  setText("longitude", fix ? longitude(fix.lon_deg, digits) : "");
  const speedMps = Math.hypot(fix?.velocity_east_mps ?? 0, fix?.velocity_north_mps ?? 0);
  const doubt = fix?.height_sigma_m > 1 ? ` ± ${fixed(2 * fix.height_sigma_m, 0)}` : "";
  const height = fix?.height_m == null ? "" : `Height ${fixed(fix.height_m, 0)}${doubt}\u00a0m`;
  setText("height", speedMps ? `${height} · ${fixed(3.6 * speedMps, 0, "km/h")}` : height);
  setText("radius", distance(fix?.radius95_m), fix ? "huge number" : "huge unknown");
  setText("error", fix?.error_m == null ? "" : `True error ${distance(fix.error_m)}`);
}
