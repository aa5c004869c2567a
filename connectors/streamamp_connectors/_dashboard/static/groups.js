// The table of groups. It holds one page at a time, so it stays quick with thousands.

import { byId, element, groupName, setChildren, setText } from "./dom.js";
import * as text from "./format.js";
import { source } from "./sources.js";
import { isRecent } from "./verdict.js";
import { showGroup } from "./view.js";

const PAGE_ROWS = 25;
const FIXED_SORTS = ["group", "alerting", "events", "drift", "time"];

const groupQuery = { search: "", sort: "alerting", order: "desc", offset: 0, limit: PAGE_ROWS };
let matching = 0;
let reload;

export function setUpGroups(onChange) {
  reload = (changes) => {
    Object.assign(groupQuery, { offset: 0 }, changes);
    onChange();
  };
  const turn = (pages) => {
    const offset = groupQuery.offset + pages * PAGE_ROWS;
    if (offset >= 0 && offset < matching) reload({ offset });
  };
  byId("group-search").addEventListener("input", ({ target }) => reload({ search: target.value }));
  byId("group-previous").addEventListener("click", () => turn(-1));
  byId("group-next").addEventListener("click", () => turn(1));
}

/** Fetch the chosen page. A restart or pruning can take away its column or its rows. */
export async function fetchGroups(field, properties) {
  if (![...FIXED_SORTS, ...properties].includes(groupQuery.sort)) groupQuery.sort = "alerting";
  const page = await source.get("groups", { field, ...groupQuery });
  if (page.groups.length > 0 || groupQuery.offset === 0) return page;
  groupQuery.offset = 0;
  return fetchGroups(field, properties);
}

export function showGroups(page, current) {
  byId("groups").hidden = page.total === 0;
  matching = page.matching;
  const properties = Object.keys(current.estimates);
  const alerting = page.alerting ? `, ${text.count(page.alerting)} with an alert` : "";
  setText(byId("group-count"), `${text.count(page.total)} in all${alerting}`);
  setChildren(byId("group-columns"), [
    heading("group", "Group"),
    heading("alerting", "Status"),
    heading("events", "Events"),
    ...properties.map((name) => heading(name, text.propertyTitle(name), "estimate")),
    heading("drift", "Drift"),
    heading("time", "As of"),
  ]);
  setChildren(byId("group-rows"), page.groups.map((data) => row(data, properties, current)));
  showPager(page.groups.length);
}

/** The group's name, as a button that opens its charts if there are any. */
export function groupLink(field, group, keyPrefix = "") {
  if (!source.hasCharts(field, group)) return groupName(group);
  const attributes = { type: "button", class: "link", "data-key": keyPrefix + group };
  return element("button", { ...attributes, onclick: () => showGroup(group) }, groupName(group));
}

function heading(sort, label, className = null) {
  const active = groupQuery.sort === sort;
  const ascending = groupQuery.order === "asc";
  const order = (active ? ascending : sort !== "group") ? "desc" : "asc";
  const attributes = { type: "button", class: "link", "data-key": sort };
  return element(
    "th",
    { scope: "col", class: className, "aria-sort": active && (ascending ? "ascending" : "descending") },
    element("button", { ...attributes, onclick: () => reload({ sort, order }) }, label),
  );
}

function row(data, properties, current) {
  const cell = (...children) => element("td", {}, ...children);
  const estimateCell = (name) => {
    const estimate = data.estimates[name] ?? {};
    const format = text.propertyFormat(name);
    const reach = text.reach(estimate, format);
    const open = estimate.low != null && estimate.high === null;
    const note = open ? `≥ ${format.value(estimate.low)}` : reach && (reach.text || "wide");
    return cell(format.value(estimate.value), element("small", {}, note));
  };
  return element(
    "tr",
    { "aria-current": data.group === current.group && "true" },
    element("th", { scope: "row" }, groupLink(current.field, data.group)),
    cell(status(data, current)),
    cell(text.count(data.events)),
    ...properties.map(estimateCell),
    cell(data.drift?.toFixed(2) ?? text.NONE),
    element("td", { class: "muted" }, text.moment(text.epoch(data.time))),
  );
}

function status({ alerting, active, last_alert_time: last }, current) {
  const pill = (level, label) => element("span", { class: "pill", "data-level": level }, label);
  if (alerting) return pill("bad", "Alert");
  if (last && isRecent(last, current)) return pill("warn", `Alert ${text.when(text.epoch(last))}`);
  return element("span", { class: "muted" }, active ? "No alert" : "Quiet");
}

function showPager(rows) {
  const { offset } = groupQuery;
  const range = `${text.count(offset + 1)}–${text.count(offset + rows)} of ${text.count(matching)}`;
  setText(byId("group-page"), matching ? range : "No group matches");
  byId("group-pages").hidden = matching > 0 && matching <= PAGE_ROWS;
  // Not `disabled`, which would drop the keyboard's focus on reaching the last page.
  byId("group-previous").setAttribute("aria-disabled", offset === 0);
  byId("group-next").setAttribute("aria-disabled", offset + PAGE_ROWS >= matching);
}
