// The banner that answers the first question: has the stream changed?

import { byId, element, setChildren, setText, visible } from "./dom.js";
import { count, duration, epoch, moment, plural } from "./format.js";

// A window is compared with the one before, so a lasting change may alert only once. The banner
// keeps showing it for an hour, or for this many windows if that is longer.
const RECENT_SECONDS = 3600;
const RECENT_WINDOWS = 3;
// Among many groups a few alert by chance. This share of them is news.
const MANY_GROUPS = 0.05;
const ICONS = { good: "✓", warn: "!", bad: "!", unknown: "…" };

export function showBanner({ level, title, details, time = "", offerReset = false }) {
  byId("verdict").dataset.level = level;
  setText(byId("verdict-icon"), ICONS[level]);
  setText(byId("verdict-title"), title);
  setChildren(byId("verdict-detail"), details.map((line) => element("p", {}, visible(line))));
  setText(byId("verdict-time"), time);
  byId("reset").hidden = !offerReset;
  document.title = `${title} · streamamp`;
}

export function showVerdict(status, latest, groups, live) {
  const verdict = judge(latest, groups);
  const time = `As of ${moment(epoch(latest.current.time))}`;
  if (live && status.state === "stalled") {
    const silence = duration(epoch(status.time) - epoch(status.health.time));
    const details = [`It has written nothing for ${silence}. Its last word: ${verdict.title}.`];
    showBanner({ level: "warn", title: "The watch is not responding", details, time });
  } else {
    const stopped = live && status.state === "stopped" && status.health;
    showBanner({ ...verdict, time: stopped ? `${time}\nThe watch has stopped` : time });
  }
}

function judge({ current, last_closed: closed, last_alert_time: lastAlert }, groups) {
  const subject = current.group === null ? "stream" : "group";
  const alerts = [...current.alerts, ...(closed?.alerts ?? [])];
  if (alerts.length > 0) {
    const changed = alerts.some((alert) => alert.code === "change");
    return {
      level: "bad",
      title: changed ? `The ${subject} has changed` : "A threshold is crossed",
      details: [...new Set(alerts.map((alert) => alert.message))].slice(0, 3),
    };
  }
  const age = lastAlert === null ? null : epoch(current.time) - epoch(lastAlert);
  const alerting = current.group === null ? groups.alerting : 0;
  const ofGroups = `${count(alerting)} of ${plural(groups.total, "group")}`;
  const groupNote = alerting ? ` ${ofGroups} ${alerting === 1 ? "has" : "have"} an alert.` : "";
  if (age !== null && age <= Math.max(RECENT_SECONDS, RECENT_WINDOWS * windowSeconds(current))) {
    return {
      level: "warn",
      title: `No new alert for ${duration(age)}`,
      details: [`The last was at ${moment(epoch(lastAlert))}. What changed may not have changed back.${groupNote}`],
    };
  }
  if (alerting > MANY_GROUPS * groups.total) {
    const title = `${ofGroups} ${alerting === 1 ? "has" : "have"} an alert`;
    return { level: "warn", title, details: ["The stream as a whole has none."] };
  }
  const { level, title, detail } = withoutAlerts(current, closed);
  const history = lastAlert === null ? "" : ` The last alert was at ${moment(epoch(lastAlert))}.`;
  return { level, title, details: [detail + history + groupNote] };
}

/** Green is only for a stream that has been compared with something. */
function withoutAlerts(current, closed) {
  const drift = current.drift ?? closed?.drift;
  const unknown = (title, detail) => ({ level: "unknown", title, detail });
  if (current.events === 0) return unknown("No events", "The latest window is empty.");
  if (drift?.distance != null) {
    const other = drift.against === "reference" ? "its reference" : "the window before";
    const detail = `Drift from ${other} is ${drift.distance.toFixed(2)}, on a scale of 0 to 2.`;
    return { level: "good", title: "No change detected", detail };
  }
  if (current.window_start === null && !drift) {
    const detail = "This watch covers all time. Give it --window or --reference to detect drift.";
    return unknown("Not checking for change", detail);
  }
  return unknown("Too early to tell", "Drift needs two windows that both have events.");
}

/** A window's length in seconds, or 0 if it is not a window of time. */
export function windowSeconds({ window_start: start, window_end: end }) {
  return typeof start === "string" ? epoch(end) - epoch(start) : 0;
}
