// The list of alerts in the chosen range.

import { byId, element, setChildren, setText, visible } from "./dom.js";
import { count, epoch, moment } from "./format.js";
import { groupLink } from "./groups.js";

export function showAlerts({ total, alerts }) {
  const newest = alerts.length < total ? `newest ${count(alerts.length)} of ` : "";
  setText(byId("alert-count"), total ? `${newest}${count(total)} in this range` : "");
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
