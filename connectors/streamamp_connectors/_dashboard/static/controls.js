// The controls above the charts, and the theme switch.

import { byId, element, groupName, setChildren, setText, visible } from "./dom.js";
import { count, duration, plural } from "./format.js";
import { source } from "./sources.js";
import { windowSeconds } from "./verdict.js";
import { changeView, showGroup, showRange } from "./view.js";

const presets = [...byId("ranges").querySelectorAll("button[value]")];
const form = byId("range-form");
let chartedTimes = [];

export const hiddenLines = new Set();

export function setUpControls(redraw) {
  for (const button of presets) {
    button.addEventListener("click", () => {
      openRangeForm(false);
      changeView({ last: button.value || null, start: null, end: null });
    });
  }
  for (const box of byId("legend").querySelectorAll("input")) {
    const apply = () => hiddenLines[box.checked ? "delete" : "add"](box.name);
    box.checked = recall(box.name) !== "false";
    apply();
    box.addEventListener("change", () => {
      remember(box.name, box.checked);
      apply();
      redraw();
    });
  }
  byId("field").addEventListener("change", ({ target }) => {
    changeView({ field: target.value, group: null });
  });
  byId("whole-stream").addEventListener("click", () => showGroup(null));
  byId("downloads").hidden = byId("group-downloads").hidden = !source.live;
  setUpRangeForm();
  setUpTheme();
}

export function showControls(view, { fields }, { current }, history) {
  chartedTimes = history.time;
  const fieldName = (field) => visible(field) || "Whole record";
  byId("field").hidden = fields.length < 2;
  setChildren(byId("field"), fields.map((value) => element("option", { value }, fieldName(value))));
  byId("field").value = current.field;
  byId("whole-stream").hidden = current.group === null;
  setChildren(byId("scope-name"), [
    fields.length < 2 && current.field !== "" && `${fieldName(current.field)} · `,
    current.group === null ? "Whole stream" : groupName(current.group),
  ]);
  setText(byId("scope-window"), describeWindow(current));
  byId("truth-key").hidden = !Object.values(history.estimates).some((columns) => columns.truth);

  const custom = view.start !== null || view.end !== null;
  for (const button of presets) {
    button.setAttribute("aria-pressed", !custom && button.value === (view.last ?? ""));
  }
  byId("custom-range").setAttribute("aria-pressed", custom);
  for (const kind of source.live ? ["csv", "json"] : []) {
    const route = `reports.${kind}`;
    byId(`download-${kind}`).href = source.url(route, { ...view, groups: false });
    byId(`download-groups-${kind}`).href = source.url(route, { ...view, group: null });
  }
  showFootnote(history);
}

function describeWindow(report) {
  const events = plural(report.events, "event");
  if (report.window_start === null) return `${events}, over all time`;
  const seconds = windowSeconds(report);
  if (report.closed) return `${events} in ${seconds ? duration(seconds) : "the window"}`;
  const length = seconds ? duration(seconds) : count(report.window_end - report.window_start);
  return `${events} so far in a window of ${length}`;
}

function showFootnote({ time, total }) {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const thinned =
    ` The charts draw ${count(time.length)} of ${count(total)} reports, ` +
    "keeping the highs and lows.";
  setText(byId("footnote"), `Times are in ${zone}.${time.length < total ? thinned : ""}`);
}

function openRangeForm(open) {
  form.hidden = !open;
  byId("custom-range").setAttribute("aria-expanded", open);
}

function setUpRangeForm() {
  const { start, end } = form.elements;
  const local = (seconds) => d3.timeFormat("%Y-%m-%dT%H:%M:%S")(new Date(seconds * 1000));
  byId("custom-range").addEventListener("click", () => {
    openRangeForm(form.hidden);
    if (chartedTimes.length === 0) return;
    start.value = local(Math.floor(chartedTimes[0]));
    end.value = local(Math.ceil(chartedTimes.at(-1)));
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    showRange(...d3.extent([start, end], (input) => Date.parse(input.value) / 1000));
  });
}

function setUpTheme() {
  const { dataset } = document.documentElement;
  if (recall("theme")) dataset.theme = recall("theme");
  byId("theme").addEventListener("click", () => {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    dataset.theme = (dataset.theme ?? system) === "dark" ? "light" : "dark";
    remember("theme", dataset.theme);
  });
}

// A browser may refuse storage. A choice then lasts until the page closes.
function recall(key) {
  try {
    return localStorage.getItem(`streamamp-${key}`);
  } catch {
    return null;
  }
}

function remember(key, value) {
  try {
    localStorage.setItem(`streamamp-${key}`, value);
  } catch {}
}
