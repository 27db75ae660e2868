// Light or dark: the system's choice, until the button is pressed. The browser remembers that.
import { byId } from "./dom.js";

const root = document.documentElement;
const system = matchMedia("(prefers-color-scheme: dark)");
const STORED_AS = "ntnfix-theme";
let colours = new Map();

/** The value of one of the style sheet's colours, for a canvas. */
export function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(root).getPropertyValue(`--${name}`).trim());
  return colours.get(name);
}

export function setUpTheme(redraw) {
  const apply = (dark) => {
    root.dataset.theme = dark ? "dark" : "light";
    colours = new Map();
    redraw();
  };
  const follow = () => apply(stored() ? stored() === "dark" : system.matches);
  follow();
  system.addEventListener("change", follow);
  byId("theme").addEventListener("click", () => {
    apply(root.dataset.theme !== "dark");
    stored(root.dataset.theme);
  });
}

/** Returns the stored choice, after replacing it if one is given. A browser may forbid storage. */
function stored(theme) {
  try {
    if (theme) localStorage.setItem(STORED_AS, theme);
    return localStorage.getItem(STORED_AS);
  } catch {
    return null;
  }
}
