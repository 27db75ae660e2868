// The charts over time. They share one span, and one cursor that reads their values.
import { axisAround, drawFrame, logAxis, shareAt, timeAxis } from "./axes.js";
import { byId, element, press, setChildren } from "./dom.js";
import { clock, distance, fixed, microseconds, plain, roundDistance } from "./format.js";
import { Pen, line } from "./pen.js";

const PAPER_ERROR_M = 2830;
const LEAST_ERROR_M = 1.2; // a lucky instant must not stretch the axis
const LEAST_SPAN_S = 30;
const LEAST_MARK_SPACING_PX = 4;

const single = (column, unit, digits, leastSpan, scale = 1) => ({
  series: [{ column, scale, colour: "estimate", name: "" }],
  axis: (values) => axisAround(values, leastSpan),
  show: (value) => (value === null ? unit : fixed(value, digits, unit)), // the axis names no unit
  limits: [],
});

const charts = ({ windowsUs: [[format, windowUs]], teNtnUs }) => ({
  accuracy: {
    series: [
      { column: "radius95_m", colour: "estimate", name: "95 % radius", filled: true },
      { column: "error_m", colour: "truth", name: "True error", optional: true },
    ],
    axis: (values) => logAxis([...values.map((value) => Math.max(value, LEAST_ERROR_M)), 20], roundDistance),
    show: distance,
    limits: [{ value: PAPER_ERROR_M, name: "The paper’s 2.83 km", colour: "muted" }],
  },
  timing: {
    series: [{ column: "timing_advance_95_us", colour: "estimate", name: "95 % bound", filled: true }],
    axis: (values) =>
      logAxis(values, (value) => (value < 1000 ? `${plain(value)} µs` : `${plain(value / 1000)} ms`)),
    show: microseconds,
    limits: [
      { value: windowUs, name: `Format ${format} ${microseconds(windowUs)}`, colour: "warn" },
      { value: teNtnUs, name: `Te_NTN ${microseconds(teNtnUs)}`, colour: "good" },
    ],
  },
  cn0: single("cn0_dbhz", "dB-Hz", 1, 4),
  doppler: { ...single("doppler_hz", "kHz", 1, 2, 1e-3), breaksAtHandover: true },
  range: single("range_residual_m", "m", 2, 0.2),
  rate: single("rate_residual_mps", "m/s", 3, 0.04),
  angle: single("angle_residual_deg", "deg", 3, 0.02),
});

let spanS = Infinity;
let cursorShare = null;

export function setUpCharts(redraw) {
  for (const button of byId("spans").children) {
    button.addEventListener("click", () => {
      spanS = Number(button.dataset.span);
      redraw();
    });
  }
  for (const canvas of document.querySelectorAll("canvas.over-time")) {
    const moveCursor = (share) => {
      cursorShare = share;
      redraw();
    };
    canvas.addEventListener("pointermove", (event) => moveCursor(shareAt(event.offsetX, canvas.clientWidth)));
    canvas.addEventListener("pointerleave", () => moveCursor(null));
  }
}

export function drawCharts({ tables, layout, limits }) {
  press("spans", ({ span }) => Number(span) === spanS);
  if (!layout) return;
  const lastS = tables.epochs.at(-1)?.time_s ?? 0;
  const startS = Math.max(tables.epochs[0]?.time_s ?? 0, lastS - spanS);
  const endS = Math.max(lastS, startS + LEAST_SPAN_S);
  const rows = tables.epochs.filter((row) => row.time_s >= startS);
  const cursor = cursorShare === null ? null : nearest(rows, startS + cursorShare * (endS - startS));
  for (const [id, chart] of Object.entries(charts(limits))) {
    drawChart(byId(id), chart, { rows, startS, endS, cursor, tables });
  }
}

function nearest(rows, timeS) {
  const closer = (best, row) =>
    best && Math.abs(best.time_s - timeS) <= Math.abs(row.time_s - timeS) ? best : row;
  return rows.reduce(closer, null);
}

const valueOf = (row, { column, scale = 1 }) => (row?.[column] == null ? null : row[column] * scale);

function drawChart(canvas, chart, { rows, startS, endS, cursor, tables }) {
  const pen = new Pen(canvas);
  const valuesOf = (series) => rows.map((row) => valueOf(row, series)).filter((value) => value !== null);
  const shown = chart.series.filter((series) => !series.optional || valuesOf(series).length);
  const values = [...shown.flatMap(valuesOf), ...chart.limits.map((limit) => limit.value)];
  const read = cursor ?? rows.at(-1);
  const keys = shown.map((series) =>
    element("li", series.colour, series.name, element("b", "", chart.show(valueOf(read, series)))),
  );
  setChildren(
    canvas.parentElement.querySelector(".legend"),
    shown.some((series) => valuesOf(series).length) ? keys : [],
  );
  if (!values.length) return pen.notice("Nothing measured yet");

  const frame = drawFrame(pen, timeAxis(startS, endS, pen.width), chart.axis(values));
  pen.within(frame.area, () => {
    drawMarks(pen, frame, tables, startS);
    for (const series of shown.toReversed()) drawSeries(pen, frame, rows, series, chart.breaksAtHandover);
    for (const limit of chart.limits) drawLimit(pen, frame, limit, valueOf(rows.at(-1), chart.series[0]));
  });
  if (cursor) drawCursor(pen, frame, cursor.time_s);
  for (const series of shown) {
    const value = valueOf(read, series);
    if (value !== null) pen.dot([frame.x(read.time_s), frame.y(value)], 3, series.colour);
  }
}

function drawSeries(pen, frame, rows, series, breaksAtHandover) {
  const stretches = [[]];
  rows.forEach((row, index) => {
    const value = valueOf(row, series);
    if (value === null || (breaksAtHandover && row.sat_id !== rows[index - 1]?.sat_id)) stretches.push([]);
    if (value !== null) stretches.at(-1).push([frame.x(row.time_s), frame.y(value)]);
  });
  for (const points of stretches.filter((stretch) => stretch.length)) {
    const [firstX, lastX] = [points[0][0], points.at(-1)[0]];
    if (series.filled)
      pen.fill(line([[firstX, frame.bottom], ...points, [lastX, frame.bottom]]), series.colour, 0.08);
    pen.stroke(line([[firstX - 1, points[0][1]], ...points]), series.colour, {
      width: series.filled ? 2 : 1.3,
    });
  }
}

function drawMarks(pen, frame, tables, startS) {
  // Marks too dense to tell apart are left out.
  const uprights = (marks, top, spacingPx) => {
    const places = marks
      .filter((mark) => mark.time_s >= startS)
      .map((mark) => Math.round(frame.x(mark.time_s)) + 0.5);
    const dense = places.length > 8 && places.at(-1) - places[0] < spacingPx * places.length;
    return line(dense ? [] : places.flatMap((x) => [[x, top], [x, frame.bottom], null]));
  };
  pen.stroke(uprights(tables.beam_changes, frame.bottom - 5, LEAST_MARK_SPACING_PX), "muted", { alpha: 0.7 });
  pen.stroke(uprights(tables.handovers, frame.top, 2 * LEAST_MARK_SPACING_PX), "satellite", { alpha: 0.55 });
}

function drawLimit(pen, frame, { value, name, colour }, latest) {
  const y = Math.round(frame.y(value)) + 0.5;
  pen.stroke(
    line([
      [frame.left, y],
      [frame.right, y],
    ]),
    colour,
    { dash: [5, 4] },
  );
  const side = latest > value ? 1 : -1; // away from the curve
  pen.text(name, [frame.right - 8, y + 9 * side], colour, { align: "right", halo: "card" });
}

function drawCursor(pen, frame, timeS) {
  const x = frame.x(timeS);
  pen.stroke(
    line([
      [x, frame.top],
      [x, frame.bottom],
    ]),
    "text",
    { alpha: 0.5 },
  );
  const onRight = x > pen.width / 2;
  pen.text(clock(timeS), [x + (onRight ? -5 : 5), frame.top + 4], "text", {
    align: onRight ? "right" : "left",
    halo: "card",
  });
}
