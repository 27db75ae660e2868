// The controls of a replay: pause, seek and speed.
import { byId, press, setText } from "./dom.js";
import { clock } from "./format.js";

let dragging = false;

function command(name, value) {
  fetch(`page/replay?${name}=${value}`, { method: "POST" }).catch(() => {}); // the feed reports a lost server
}

export function setUpReplay(feed) {
  const slider = byId("seek");
  byId("pause").addEventListener("click", () => command("paused", Number(!feed.now.replay.paused)));
  slider.addEventListener("input", () => (dragging = true));
  slider.addEventListener("change", () => {
    dragging = false;
    command("position", slider.value);
  });
  for (const button of byId("speeds").children)
    button.addEventListener("click", () => command("speed", button.dataset.speed));
}

export function showReplay({ now: { replay } }) {
  byId("replay").hidden = !replay;
  if (!replay) return;
  const slider = byId("seek");
  slider.max = Math.ceil(replay.length_s);
  if (!dragging) slider.value = replay.position_s;
  setText("pause", replay.paused ? "Play" : "Pause");
  setText("replay-time", `${clock(Number(slider.value))} of ${clock(replay.length_s)}`);
  press("speeds", ({ speed }) => Number(speed) === replay.speed);
}
