// The receiver's health: spectrum, correlation peak, counters, cells and events.
import { axisAround, drawFrame, linearAxis } from "./axes.js";
import { byId, element, setChildren, setText } from "./dom.js";
import { UNKNOWN, clock, fixed, kilohertz, plain } from "./format.js";
import { Pen, line } from "./pen.js";

const LOCKS = { searching: "Searching", tracking: "Locked", reacquiring: "Lost" };
const HIGH_LOAD = 0.9;

export function showHealth({ now: { status, events } }) {
  drawSpectrum(status);
  drawCorrelation(status);
  if (status) showCounters(status);
  else for (const { id } of byId("health").querySelectorAll("dd")) setText(id, UNKNOWN, "");
  setChildren(byId("cells"), (status?.cells ?? []).toSorted((a, b) => b.serving - a.serving).map(cellRow));
  setChildren(byId("events"), events.toReversed().map(eventItem));
}

function drawSpectrum(status) {
  const pen = new Pen(byId("spectrum"));
  const levelsDb = status?.spectrum_db ?? [];
  const half = status?.sample_rate_hz ? status.sample_rate_hz / 2e6 : 0.5;
  if (levelsDb.length < 2) return pen.notice("No samples yet");
  drawCurve(
    pen,
    half,
    status.sample_rate_hz ? "MHz" : "",
    levelsDb,
    axisAround(
      levelsDb.filter((level) => level !== null),
      12,
    ),
  );
}

function drawCorrelation(status) {
  const pen = new Pen(byId("correlation"));
  const magnitudes = status?.correlation ?? [];
  const stepS = status?.correlation_step_s;
  if (magnitudes.length < 2) return pen.notice("No cell is locked");
  drawCurve(
    pen,
    ((stepS ? stepS * 1e9 : 1) * (magnitudes.length - 1)) / 2,
    stepS ? "ns" : "",
    magnitudes,
    linearAxis(0, 1.05, 3),
  );
}

function drawCurve(pen, half, unit, values, yAxis) {
  const frame = drawFrame(
    pen,
    linearAxis(-half, half, 5, (value) => (value ? `${plain(value)} ${unit}` : "0")),
    yAxis,
  );
  const place = (index) => frame.x(half * ((2 * index) / (values.length - 1) - 1));
  const points = values.map((value, index) => [place(index), value === null ? frame.bottom : frame.y(value)]);
  pen.fill(line([[frame.left, frame.bottom], ...points, [frame.right, frame.bottom]]), "estimate", 0.12);
  pen.stroke(line(points), "estimate", { width: 1.3 });
}

function showCounters(status) {
  const warnIf = (condition) => (condition ? "warning" : "");
  setText("lock", LOCKS[status.state], status.state === "tracking" ? "good" : "warning");
  setText(
    "load",
    status.load === null ? UNKNOWN : fixed(100 * status.load, 0, "%"),
    warnIf(status.load > HIGH_LOAD),
  );
  setText("dropped", status.dropped_samples.toLocaleString("en"), warnIf(status.dropped_samples));
  setText("bad", status.bad_messages.toLocaleString("en"), warnIf(status.bad_messages));
  setText("jammer", status.jammer ?? "None", warnIf(status.jammer));
  setText("floor", status.noise_floor_db == null ? UNKNOWN : fixed(status.noise_floor_db, 1, "dB"));
  const serving = status.cells.find((cell) => cell.serving);
  setText("network", serving?.network ?? UNKNOWN);
  setText("identity", String(serving?.cell_identity ?? UNKNOWN));
  setText("band", serving?.band == null ? UNKNOWN : `n${serving.band}`);
  setText("ephemeris", serving?.ephemeris_age_s == null ? UNKNOWN : fixed(serving.ephemeris_age_s, 0, "s"));
}

function cellRow(cell) {
  const texts = [
    `${cell.pci} ${!cell.locked ? "not heard" : cell.serving ? "serving" : "neighbour"}`,
    String(cell.ssb_index ?? UNKNOWN),
    fixed(cell.cn0_dbhz, 1),
    kilohertz(cell.locked ? cell.doppler_hz : null),
    cell.locked && cell.blocks_due ? fixed((100 * cell.blocks) / cell.blocks_due, 0, "%") : UNKNOWN,
  ];
  return element("tr", cell.locked ? "" : "quiet", ...texts.map((text) => element("td", "", text)));
}

function eventItem(event) {
  return element(
    "li",
    event.warning ? "warning" : "",
    element("time", "", clock(event.time_s)),
    element("span", "", event.text),
  );
}
