// Numbers as people read them.
export const UNKNOWN = "–";

export function fixed(value, digits, unit = "") {
  if (value == null) return UNKNOWN;
  const text = value
    .toFixed(digits)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");
  return unit ? `${text}\u00a0${unit}` : text;
}

function threeDigits(value, unit) {
  return fixed(value, value < 9.995 ? 2 : value < 99.95 ? 1 : 0, unit);
}

export function distance(metres) {
  if (metres == null) return UNKNOWN;
  return metres < 999.5 ? fixed(metres, metres < 99.95 ? 1 : 0, "m") : threeDigits(metres / 1000, "km");
}

export function microseconds(value) {
  if (value == null) return UNKNOWN;
  return value < 0.9995 ? fixed(value, 3, "µs") : threeDigits(value, "µs");
}

export const kilohertz = (hertz) => (hertz == null ? UNKNOWN : fixed(hertz / 1000, 1, "kHz"));

/** A round number, such as an axis has, without trailing zeros. */
export const plain = (value) => String(Number(value.toPrecision(6))).replace("-", "−");

export const roundDistance = (metres) =>
  metres < 1000 ? `${plain(metres)} m` : `${plain(metres / 1000)} km`;

export const latitude = (degrees, digits) =>
  `${Math.abs(degrees).toFixed(digits)}° ${degrees < 0 ? "S" : "N"}`;

export const longitude = (degrees, digits) =>
  `${Math.abs(degrees).toFixed(digits)}° ${degrees < 0 ? "W" : "E"}`;

export function clock(seconds) {
  const whole = Math.floor(Math.abs(seconds));
  const two = (value) => String(value).padStart(2, "0");
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${seconds < 0 ? "−" : ""}${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}
