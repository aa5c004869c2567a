// The banner that answers the first question: has the stream changed?

import { byId, element, setChildren, setText, visible } from "./dom.js";
import { count, duration, epoch, moment, plural, when } from "./format.js";

// A window is compared with the one before, so a lasting change may alert only once. The banner
// stays red for FRESH_SECONDS, and then amber for an hour, or for a few windows if that is longer.
const FRESH_SECONDS = 60;
const RECENT_SECONDS = 3600;
const RECENT_WINDOWS = 3;
// Among many groups a few alert by chance. This share of them is news.
const MANY_GROUPS = 0.05;
// A distance beyond this, with a p-value under that, is a real difference.
const NOTABLE_DISTANCE = 0.1;
const SIGNIFICANCE = 0.001;
// Two samples this far apart at face value share almost no item, so a change could hide in them.
const SPARSE_DISTANCE = 1.9;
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
  } else if (live && status.state === "stopped") {
    // Green would say that all is well now, and nobody is looking.
    const level = verdict.level === "good" ? "unknown" : verdict.level;
    showBanner({ ...verdict, level, time: `${time}\nThe watch has stopped` });
  } else {
    showBanner({ ...verdict, time });
  }
}

/** Whether an alert at this time still matters at this report. */
export function isRecent(time, report) {
  // Over all time there is no next window to raise it again.
  if (report.window_start === null) return true;
  const age = epoch(report.time) - epoch(time);
  return age <= Math.max(RECENT_SECONDS, RECENT_WINDOWS * windowSeconds(report));
}

function judge({ current, last_closed: closed, last_alert: last }, groups) {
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
  const alerting = current.group === null ? groups.alerting : 0;
  const have = alerting === 1 ? "has" : "have";
  const ofGroups = `${count(alerting)} of ${plural(groups.total, "group")} ${have} an alert`;
  const groupNote = alerting ? ` ${ofGroups}.` : "";
  if (last !== null && isRecent(last.time, current)) {
    const age = epoch(current.time) - epoch(last.time);
    const what = last.code === "change" ? `The ${subject} changed` : "A threshold was crossed";
    const since = ` No new alert in the ${duration(age)} since.`;
    return {
      level: age <= FRESH_SECONDS ? "bad" : "warn",
      title: `${what} ${when(epoch(last.time))}`,
      details: [last.message.replace(/\.?$/, ".") + since + groupNote],
    };
  }
  if (alerting > MANY_GROUPS * groups.total) {
    return { level: "warn", title: ofGroups, details: ["The stream as a whole has none."] };
  }
  const { level, title, detail } = withoutAlerts(current, current.drift ?? closed?.drift, subject);
  const earlier = last === null ? "" : ` The last alert was ${when(epoch(last.time))}.`;
  return { level, title, details: [detail + earlier + groupNote] };
}

/** Green is only for a stream that has been compared with something. */
function withoutAlerts(current, drift, subject) {
  const unknown = (title, detail) => ({ level: "unknown", title, detail });
  const allTime = current.window_start === null;
  if (current.events === 0) {
    return unknown("No events", allTime ? "None has been counted." : "The latest window is empty.");
  }
  if (allTime && !drift) {
    const detail = "This watch covers all time. Give it --window or --reference to detect drift.";
    return unknown("Not checking for change", detail);
  }
  if (drift?.distance == null) {
    return unknown("Too early to tell", "Drift needs two windows that both have events.");
  }
  const other = drift.against === "reference" ? "its reference" : "the window before";
  const detail = `Drift from ${other} is ${drift.distance.toFixed(2)}, on a scale of 0 to 2.`;
  const differs = drift.distance > NOTABLE_DISTANCE && (drift.p_value ?? 1) < SIGNIFICANCE;
  if (!differs && drift.plugin > SPARSE_DISTANCE) {
    return unknown("Too few events to tell", `The ${subject} and ${other} share almost no item.`);
  }
  if (!differs) return { level: "good", title: "No change detected", detail };
  if (allTime) return { level: "warn", title: `The ${subject} differs from ${other}`, detail };
  // Bursty traffic differs from window to window, and alerts go by what is usual for it.
  return { level: "good", title: "No alert", detail: `${detail} That did not count as unusual.` };
}

/** A window's length in seconds, or 0 if it is not a window of time. */
export function windowSeconds({ window_start: start, window_end: end }) {
  return typeof start === "string" ? epoch(end) - epoch(start) : 0;
}
