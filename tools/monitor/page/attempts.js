// Each preamble's window of timing advance, against the navigator's bound at the time.
import { drawFrame, linearAxis } from "./axes.js";
import { byId, element, setText } from "./dom.js";
import { clock, fixed, plain } from "./format.js";
import { Pen, box } from "./pen.js";

const COLOURS = { other_index: "warn", msg3_failed: "warn", contention_lost: "warn", rejected: "warn", connected: "good" };
const LEAST_COLUMNS = 12;
const COLUMN_PX = 64; // room for a label
const LEAST_COLUMN_PX = 12;

let listed = null;

export function drawAttempts({ now, tables: { attempts }, layout }) {
  byId("attempts-card").hidden = now.fix?.access == null && !attempts.length;
  if (byId("attempts-card").hidden) return;
  if (listed !== attempts.at(-1)) listAttempts(attempts, now.outcomes, layout.outcomes);
  listed = attempts.at(-1);
  const pen = new Pen(byId("attempts"));
  if (!attempts.length) return pen.notice("No preamble has been sent yet");
  drawWindows(pen, attempts.slice(-Math.floor(pen.width / LEAST_COLUMN_PX)));
}

function listAttempts(attempts, counts, words) {
  const totals = Object.entries(counts).map(([outcome, count]) => `${count} × ${words[outcome]}`);
  setText("outcomes", totals.length ? `In all: ${totals.join("; ")}.` : "");
  const items = attempts.toReversed().map(({ time_s, number, offset_us, outcome }) => {
    const text = `Preamble ${number} at ${fixed(offset_us, 2, "µs")}: ${words[outcome]}.`;
    return element("li", outcome === "connected" ? "good" : "", element("time", "", clock(time_s)), text);
  });
  byId("attempt-list").replaceChildren(...items);
}

function drawWindows(pen, known) {
  const columns = Math.max(known.length, LEAST_COLUMNS);
  const reachUs = Math.max(...known.map((one) => Math.max(one.bound_us, Math.abs(one.offset_us) + one.window_us / 2)));
  const every = Math.ceil((columns * COLUMN_PX) / pen.width);
  const xAxis = {
    ticks: known.map((_, index) => index).filter((index) => index % every === 0),
    label: (index) => `${known[index].number} · ${clock(known[index].time_s)}`,
    share: (index) => (index + 0.5) / columns,
  };
  const frame = drawFrame(pen, xAxis, linearAxis(-1.1 * reachUs, 1.1 * reachUs, 5, (value) => `${plain(value)} µs`));
  known.forEach((attempt, index) => {
    const bar = (half, middleUs, spanUs) => {
      const heightPx = Math.max(2, frame.y(0) - frame.y(spanUs));
      const top = frame.y(middleUs) - heightPx / 2;
      return box(frame.x(index - half), top, frame.x(index + half), top + heightPx);
    };
    pen.fill(bar(0.46, 0, 2 * attempt.bound_us), "estimate", 0.16);
    pen.fill(bar(0.2, attempt.offset_us, attempt.window_us), COLOURS[attempt.outcome] ?? "muted", 0.9);
    if (attempt.measured_us != null) pen.dot([frame.x(index), frame.y(attempt.measured_us)], 3, "text");
  });
}
