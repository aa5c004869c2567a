// Where the page's data comes from: the server, or the data inside a report file.
// Both answer `get(route, parameters)` as the JSON API does.

import { epoch } from "./format.js";

const TIMEOUT_MS = 8000;
const SECONDS = { s: 1, m: 60, h: 3600, d: 86400 };

/** The server answered, and said what was wrong. Any other error means that it is lost. */
export class Refusal extends Error {}

class Server {
  live = true;

  url(route, parameters = {}) {
    // Relative, for a proxy's prefix; and without the page's user and password, which fetch refuses.
    const url = new URL(`api/v1/${route}`, location.origin + location.pathname);
    for (const [name, value] of Object.entries(parameters)) {
      if (value != null) url.searchParams.set(name, value);
    }
    return url;
  }

  async get(route, parameters) {
    const options = { signal: AbortSignal.timeout(TIMEOUT_MS) };
    const response = await fetch(this.url(route, parameters), options);
    const body = await response.json();
    if (!response.ok) throw new Refusal(body.error);
    return body;
  }

  hasCharts() {
    return true;
  }
}

class Report {
  live = false;

  constructor(data) {
    this.data = data;
  }

  async get(route, parameters = {}) {
    if (route === "status") return this.data.status;
    const field = this.#field(parameters.field);
    if (route === "groups" && field) return pageOfGroups(field.groups, parameters);
    const view = field?.views.find(({ group }) => group === parameters.group);
    if (!view) throw new Refusal("this report has no charts for that field and group");
    if (route === "latest") return view.latest;
    const inRange = rangeTest(parameters, epoch(field.views[0].latest.current.time));
    if (route === "history") return historyWithin(view.history, inRange);
    const stored = parameters.groups ? view.alerts : view.own_alerts;
    const alerts = stored.alerts.filter((alert) => inRange(epoch(alert.time)));
    return alerts.length === stored.alerts.length ? stored : { total: alerts.length, alerts };
  }

  hasCharts(field, group) {
    return this.#field(field).views.some((view) => view.group === group);
  }

  #field(name) {
    return this.data.fields.find(({ field }) => name === null || field === name);
  }
}

function rangeSeconds(last) {
  return parseFloat(last) * SECONDS[last.at(-1)];
}

function rangeTest({ last, start, end }, newest) {
  const from = last ? newest - rangeSeconds(last) : (start ?? -Infinity);
  return (time) => time >= from && time <= (end ?? Infinity);
}

function historyWithin(history, inRange) {
  const kept = history.time.map(inRange);
  const filter = (part) => {
    if (Array.isArray(part)) return part.filter((_, index) => kept[index]);
    if (typeof part !== "object") return part;
    return Object.fromEntries(Object.entries(part).map(([key, value]) => [key, filter(value)]));
  };
  const within = filter(history);
  return kept.every(Boolean) ? within : { ...within, total: within.time.length };
}

function pageOfGroups(table, { search, sort, order, offset, limit }) {
  const wanted = search.toLowerCase();
  const rows = table.groups.filter((row) => row.group.toLowerCase().includes(wanted));
  const compare = order === "asc" ? d3.ascending : d3.descending;
  const key = (row) => (sort in row ? row[sort] : row.estimates[sort]?.value);
  // The rows come ranked by status.
  if (sort !== "alerting") {
    rows.sort((a, b) => (key(a) == null) - (key(b) == null) || compare(key(a), key(b)) || 0);
  } else if (order === "asc") {
    rows.reverse();
  }
  return { ...table, matching: rows.length, groups: rows.slice(offset, offset + limit) };
}

const embedded = document.getElementById("report-data");
export const source = embedded ? new Report(JSON.parse(embedded.textContent)) : new Server();
