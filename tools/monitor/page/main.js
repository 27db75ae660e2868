// Joins the feed to the panels. Each is drawn only when there is news and someone is looking.
import { drawAttempts } from "./attempts.js";
import { drawCharts, setUpCharts } from "./charts.js";
import { Feed } from "./feed.js";
import { showHealth } from "./health.js";
import { drawMap, setUpMap } from "./map.js";
import { showPlatform } from "./platform.js";
import { setUpReplay, showReplay } from "./replay.js";
import { drawSky } from "./sky.js";
import { showSummary } from "./summary.js";
import { setUpTheme } from "./theme.js";
import { showWarnings } from "./warnings.js";

const AGE_PERIOD_MS = 200;

let drawingDue = false;

function redraw() {
  if (drawingDue) return;
  drawingDue = true;
  requestAnimationFrame(() => {
    drawingDue = false;
    for (const draw of [drawAttempts, drawMap, drawSky, drawCharts, showHealth]) draw(feed);
  });
}

const feed = new Feed(() => {
  for (const show of [showSummary, showWarnings, showPlatform, showReplay]) show(feed);
  redraw();
});

setUpTheme(redraw);
setUpMap(redraw);
setUpCharts(redraw);
setUpReplay(feed);
new ResizeObserver(redraw).observe(document.body);
// The page ages the fix by its own clock, so that it goes stale even if the server hangs.
setInterval(() => {
  if (document.body.dataset.state !== feed.state) redraw();
  showSummary(feed);
  showReplay(feed);
}, AGE_PERIOD_MS);
feed.follow();
