// The list of alerts in the chosen range.

import { byId, element, setChildren, setText, visible } from "./dom.js";
import { count, epoch, moment } from "./format.js";
import { groupLink } from "./groups.js";
import { source } from "./sources.js";

// The alerts of thousands of groups can bury those of the whole stream.
const withGroups = byId("group-alerts").querySelector("input");

export function setUpAlerts(onChange) {
  withGroups.addEventListener("change", onChange);
}

export function fetchAlerts(view) {
  return source.get("alerts", { ...view, groups: withGroups.checked });
}

export function showAlerts({ total, alerts }, hasGroups) {
  byId("group-alerts").hidden = !hasGroups;
  const newest = alerts.length < total ? `newest ${count(alerts.length)} of ` : "";
  setText(byId("alert-count"), total ? `${newest}${count(total)}` : "");
  const none = element("li", { class: "none" }, "No alerts in this range");
  setChildren(byId("alert-list"), alerts.length ? alerts.map(item) : [none]);
}

function item({ time, field, group, code, message }) {
  return element(
    "li",
    {},
    element(
      "div",
      {},
      element("time", { datetime: time }, moment(epoch(time))),
      group === null ? "Whole stream" : groupLink(field, group, time),
      element("span", { class: "pill", "data-level": "bad" }, code),
    ),
    element("p", { class: "muted" }, visible(message)),
  );
}
