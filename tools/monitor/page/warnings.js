// The warnings that stand, and the last of each kind that has cleared.
import { byId, element, setChildren } from "./dom.js";
import { clock } from "./format.js";

export function showWarnings({ now: { warnings, cleared } }) {
  const over = cleared.filter(({ code }) => !warnings.some((warning) => warning.code === code));
  byId("warnings").hidden = !warnings.length;
  byId("cleared").hidden = !over.length;
  setChildren(byId("warnings"), warnings.map(standingItem));
  setChildren(byId("cleared"), over.map(clearedItem));
}

function standingItem({ title, text, since_s, grave }) {
  const since = element("time", "", `since ${clock(since_s)}`);
  return element("li", grave ? "grave" : "", element("b", "", title), element("span", "", text), since);
}

function clearedItem({ title, since_s, cleared_s }) {
  const end = cleared_s === null ? "a restart" : clock(cleared_s);
  return element("li", "", `Cleared: ${title}, from ${clock(since_s)} to ${end}`);
}
