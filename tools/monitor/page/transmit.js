// Whether the terminal may transmit, and with which preambles.
import { byId, element, setChildren, setText } from "./dom.js";
import { fixed, kilohertz, microseconds } from "./format.js";

/** The verdict and its style. Nothing is green unless the navigator vouches for the timing advance. */
function verdictOf(fix, status) {
  if (!fix?.may_transmit) return ["Do not transmit", "bad"];
  if (fix.access == null) return fix.prach_formats.length ? ["May transmit", "good"] : ["No safe format", "warn"];
  if (fix.status === "coasting" || (status && status.state !== "tracking")) return ["No cell heard", "warn"];
  return { connected: ["Connected", "good"], probing: ["Probing", "warn"] }[fix.access] ?? ["Not connected", "idle"];
}

/** `fix` is null unless it is current. */
export function showTransmit(fix, { now, limits: { windowsUs, teNtnUs } }) {
  const [verdict, style] = verdictOf(fix, now.status);
  byId("transmit-tile").dataset.verdict = style;
  setText("verdict", verdict);
  const sent = fix?.access_attempts;
  setText("preambles", sent == null ? "" : `${sent} preamble${sent === 1 ? "" : "s"} sent`);

  const safe = fix?.may_transmit ? [...fix.prach_formats, ...(fix.meets_te_ntn ? ["Te_NTN"] : [])] : [];
  const limitsUs = teNtnUs == null ? windowsUs : [...windowsUs, ["Te_NTN", teNtnUs]];
  setChildren(
    byId("formats"),
    limitsUs.map(([name]) => chip(name, safe.includes(name))),
  );
  setText("format-limits", limitsUs.map(([name, limitUs]) => `${name}\u00a0${microseconds(limitUs)}`).join(", "));
  if (fix?.timing_advance_us == null) return setText("uplink", "There is no timing advance.");
  const advance = `${fixed(fix.timing_advance_us, 2)} ± ${microseconds(fix.timing_advance_95_us)}`;
  setText("uplink", `Advance ${advance} · Uplink Doppler ${kilohertz(fix.uplink_doppler_hz)}`);
}

function chip(name, isSafe) {
  const item = element("li", isSafe ? "on" : "", name);
  item.setAttribute("aria-label", `${name} is ${isSafe ? "safe" : "not safe"}`);
  return item;
}
