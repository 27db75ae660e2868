// Scales, their ticks, and the frame of a chart.
import { clock, plain } from "./format.js";
import { box, line } from "./pen.js";

const TIME_STEPS_S = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const MARGIN = { left: 46, right: 10, top: 8, bottom: 20 };

/** The smallest of 1, 2 or 5 times a power of ten that is no less than the value. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= value * 0.9999);
}

export function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.min(100, Math.floor(high / step + 1e-9) - first + 1);
  return Array.from({ length: Math.max(0, count) }, (_, index) => (first + index) * step);
}

export function linearAxis(low, high, count, label = plain) {
  const ticks = multiples(roundUp((high - low) / count), low, high);
  return { ticks, label, share: (value) => (value - low) / (high - low) };
}

/** A linear axis with room around the values, and at least the given span. */
export function axisAround(values, leastSpan) {
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  const half = Math.max(leastSpan, (high - low) * 1.15) / 2;
  return linearAxis((low + high) / 2 - half, (low + high) / 2 + half, 5);
}

export function logAxis(values, label) {
  const logs = values.filter((value) => value > 0).map(Math.log10);
  const [low, high] = [Math.floor(Math.min(...logs) - 0.05), Math.max(...logs) + 0.35];
  const ticks = multiples(Math.ceil((high - low) / 7), low, high).map((log) => 10 ** log);
  return { ticks, label, share: (value) => Math.max(0, (Math.log10(value) - low) / (high - low)) };
}

export function timeAxis(startS, endS, widthPx) {
  const leastS = ((endS - startS) * 75) / Math.max(75, widthPx - MARGIN.left);
  const stepS = TIME_STEPS_S.find((step) => step >= leastS) ?? 86400 * roundUp(leastS / 86400);
  return { ...linearAxis(startS, endS, 1, clock), ticks: multiples(stepS, startS, endS) };
}

/** The share of the way along a chart's horizontal axis at which a pointer is. */
export const shareAt = (xPx, widthPx) => (xPx - MARGIN.left) / (widthPx - MARGIN.left - MARGIN.right);

/** Draws the grid and its labels, and returns the mapping from values to pixels. */
export function drawFrame(pen, xAxis, yAxis) {
  const [left, right, top, bottom] = [
    MARGIN.left,
    pen.width - MARGIN.right,
    MARGIN.top,
    pen.height - MARGIN.bottom,
  ];
  const x = (value) => left + xAxis.share(value) * (right - left);
  const y = (value) => bottom - yAxis.share(value) * (bottom - top);
  for (const tick of yAxis.ticks) {
    const level = Math.round(y(tick)) + 0.5;
    pen.stroke(
      line([
        [left, level],
        [right, level],
      ]),
      "grid",
    );
    pen.text(yAxis.label(tick), [left - 6, level], "muted", { align: "right", size: 10 });
  }
  for (const tick of xAxis.ticks) {
    const align = x(tick) > pen.width - 24 ? "right" : "center";
    pen.text(xAxis.label(tick), [x(tick), bottom + 12], "muted", { align, size: 10 });
  }
  pen.stroke(
    line([
      [left, bottom + 0.5],
      [right, bottom + 0.5],
    ]),
    "line",
  );
  return { x, y, left, right, top, bottom, area: box(left, 0, right + 5, bottom + 1) };
}
