// The controls of a replay: pause, seek and speed.
import { byId, press, setText } from "./dom.js";
import { clock } from "./format.js";

let held = false; // a pointer is on the bar
let sent = Promise.resolve();
let unanswered = 0;
let answeredMs = 0;

/** Commands go one after another, so that the last one stands. The feed reports a lost server. */
function command(name, value) {
  unanswered++;
  sent = sent
    .then(() => fetch(`page/replay?${name}=${value}`, { method: "POST" }))
    .catch(() => {})
    .then(() => {
      unanswered--;
      answeredMs = Date.now();
    });
}

export function setUpReplay(feed) {
  const slider = byId("seek");
  byId("pause").addEventListener("click", () => command("paused", Number(!isStopped(feed.now.replay))));
  slider.addEventListener("pointerdown", () => (held = true));
  for (const name of ["pointerup", "pointercancel", "blur"])
    window.addEventListener(name, () => setTimeout(() => (held = false))); // after any change
  slider.addEventListener("input", () => showTime(feed.now.replay));
  slider.addEventListener("change", () => command("position", slider.value));
  for (const button of byId("speeds").children)
    button.addEventListener("click", () => command("speed", button.dataset.speed));
}

const isStopped = (replay) => replay.paused || replay.ended;

export function showReplay({ now: { replay }, stateMs }) {
  byId("replay").hidden = !replay;
  if (!replay) return;
  const slider = byId("seek");
  slider.max = Math.ceil(replay.length_s);
  // A state from before the last command would put the bar back under the user's keys.
  if (!held && !unanswered && stateMs > answeredMs) slider.value = replay.ended ? slider.max : replay.position_s;
  setText("pause", isStopped(replay) ? "Play" : "Pause");
  showTime(replay);
  press("speeds", ({ speed }) => Number(speed) === replay.speed);
}

function showTime({ length_s, seeking }) {
  const time = `${clock(Math.min(Number(byId("seek").value), length_s))} of ${clock(length_s)}`;
  setText("replay-time", seeking ? `${time}, seeking` : time);
  byId("seek").setAttribute("aria-valuetext", time);
}
