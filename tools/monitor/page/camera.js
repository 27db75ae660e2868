// Where the map looks: it follows the fix or shows the footprint, until the user takes over.
import { byId, press } from "./dom.js";
import { View, distanceM, offsetM, placeAt } from "./globe.js";

const LEAST_REACH_M = 2;
const MOST_REACH_M = 4e6;
const EASING_MS = 130;
const DRAG_THRESHOLD_PX = 4;

const limited = (reachM) => Math.max(LEAST_REACH_M, Math.min(MOST_REACH_M, reachM));

export class Camera {
  mode = "follow"; // or "footprint"; "zoomed" follows at the user's scale, and "free" not at all
  #centre = null;
  #reachM = MOST_REACH_M;
  #goal = null;
  #movedMs = 0;
  #pointers = new Map();
  #canvas;
  #redraw;

  constructor(canvas, redraw) {
    this.#canvas = canvas;
    this.#redraw = redraw;
    for (const button of byId("map-modes").children)
      button.addEventListener("click", () => this.choose(button.dataset.mode));
    byId("zoom-in").addEventListener("click", () => this.#zoom(0.4));
    byId("zoom-out").addEventListener("click", () => this.#zoom(2.5));
    canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, event);
    });
    canvas.addEventListener("pointermove", (event) => this.#drag(event));
    canvas.addEventListener("lostpointercapture", (event) => this.#pointers.delete(event.pointerId));
  }

  choose(mode) {
    this.mode = mode;
    this.#goal = null;
    this.#redraw();
  }

  /** The view for this frame, a step nearer to `wanted`: a { centre, reachM } for each mode. */
  view(wanted) {
    press("map-modes", ({ mode }) => mode === this.mode);
    if (this.mode !== "free") this.#aim(wanted[this.mode === "zoomed" ? "follow" : this.mode]);
    this.#ease();
    return new View(this.#centre, this.#reachM, this.#canvas.clientWidth, this.#canvas.clientHeight);
  }

  // The goal changes only when it is well off, so that the map stands still and the fix moves on it.
  #aim({ centre, reachM }) {
    const goal = this.#goal;
    const wantedM = this.mode === "zoomed" ? goal.reachM : limited(reachM);
    const settled =
      goal &&
      Math.abs(Math.log(wantedM / goal.reachM)) < 0.35 &&
      distanceM(goal.centre, centre) < 0.3 * goal.reachM;
    if (!settled) this.#goal = { centre, reachM: wantedM };
  }

  #ease() {
    const { centre, reachM } = this.#goal;
    const elapsedMs = Math.min(EASING_MS, performance.now() - this.#movedMs);
    this.#movedMs = performance.now();
    const zoomLeft = Math.log(reachM / this.#reachM);
    const arrived =
      this.#centre && Math.abs(zoomLeft) < 0.02 && distanceM(this.#centre, centre) < 0.01 * reachM;
    if (!this.#centre || arrived || matchMedia("(prefers-reduced-motion: reduce)").matches) {
      [this.#centre, this.#reachM] = [centre, reachM];
      return;
    }
    const share = 1 - Math.exp(-elapsedMs / EASING_MS);
    const left = (1 - share) * Math.min(1, Math.exp(zoomLeft * share)); // keeps the goal on screen while zooming in
    const [eastM, northM] = offsetM(centre, this.#centre.lat, this.#centre.lon);
    this.#centre = placeAt(centre, eastM * left, northM * left);
    this.#reachM *= Math.exp(zoomLeft * share);
    this.#redraw();
  }

  #zoom(factor) {
    const goal = this.#goal ?? { centre: this.#centre, reachM: this.#reachM };
    if (this.mode !== "free") this.mode = "zoomed";
    this.#goal = { centre: goal.centre, reachM: limited(goal.reachM * factor) };
    this.#redraw();
  }

  #wheel(event) {
    if (!event.ctrlKey && !event.metaKey) return; // the page scrolls; a touchpad's pinch comes with Ctrl
    event.preventDefault();
    this.#zoom(Math.exp(Math.max(-0.5, Math.min(0.5, event.deltaY * (event.deltaMode ? 0.1 : 0.004)))));
  }

  #drag(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    const other = [...this.#pointers.values()].find((pointer) => pointer !== before);
    if (this.mode !== "free" && apart(before, event) < DRAG_THRESHOLD_PX) return;
    // A finger that sets off up or down is scrolling the page, which the browser is about to take over.
    const isUpright = 2 * Math.abs(event.clientY - before.clientY) > Math.abs(event.clientX - before.clientX);
    if (event.pointerType === "touch" && !other && before.type === "pointerdown" && isUpright) return;
    this.#pointers.set(event.pointerId, event);
    if (other) return this.#zoom((apart(before, other) + 1) / (apart(event, other) + 1));
    const metresPerPx = (2 * this.#reachM) / Math.min(this.#canvas.clientWidth, this.#canvas.clientHeight);
    this.#centre = placeAt(
      this.#centre,
      (before.clientX - event.clientX) * metresPerPx,
      (event.clientY - before.clientY) * metresPerPx,
    );
    this.mode = "free";
    this.#goal = { centre: this.#centre, reachM: this.#reachM };
    this.#redraw();
  }
}
