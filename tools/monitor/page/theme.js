// Light or dark: the system's choice, until the button is pressed.
import { byId } from "./dom.js";

const root = document.documentElement;
const system = matchMedia("(prefers-color-scheme: dark)");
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
  apply(system.matches);
  system.addEventListener("change", () => apply(system.matches));
  byId("theme").addEventListener("click", () => apply(root.dataset.theme !== "dark"));
}
