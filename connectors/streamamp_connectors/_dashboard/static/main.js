// Keeps the page up to date: asks for the status each second, and for the rest when it changes.

import { fetchAlerts, setUpAlerts, showAlerts } from "./alerts.js";
import { hiddenLines, setUpControls, showControls } from "./controls.js";
import { byId } from "./dom.js";
import { epoch, moment, plural } from "./format.js";
import { fetchGroups, setUpGroups, showGroups } from "./groups.js";
import { showConnection, showHealth } from "./health.js";
import { showMeasures } from "./measures.js";
import { Refusal, source } from "./sources.js";
import { showBanner, showVerdict } from "./verdict.js";
import { currentView } from "./view.js";

const POLL_MS = 1000;
// A tab in the background shows only its title.
const HIDDEN_POLL_MS = 10_000;
// One more report barely moves a chart of thousands, so long histories are fetched less often:
// by the server's clock, so that all pages ask together and share one answer.
const LONG_HISTORY_SECONDS = 10;
const CONNECTION = {
  running: ["good", "Live"],
  waiting: ["unknown", "Waiting"],
  stalled: ["warn", "Stalled"],
  stopped: ["unknown", "History"],
};

let shown = null; // what is on the page, and the revisions and view that it came from
let lastContact = null;
let mustReload = false;
let wake = () => {};

/** Fetch what is out of date, and return all that the page shows. */
async function load(status, view) {
  const forced = mustReload || shown === null;
  mustReload = false;
  const sameView = JSON.stringify(view) === JSON.stringify(shown?.view);
  const next = { ...shown, view, revision: status.revision };
  const fetches = [];
  if (forced || !sameView || status.revision !== shown.revision) {
    next.latest = await source.get("latest", { field: view.field, group: view.group });
    const properties = Object.keys(next.latest.current.estimates);
    fetches.push(
      fetchGroups(view.field, properties).then((groups) => (next.groups = groups)),
      fetchAlerts(view).then((alerts) => (next.alerts = alerts)),
    );
  }
  if (!sameView || historyIsDue(status, next.latest)) {
    next.historyRevision = status.revision;
    next.historyPeriod = period(status);
    fetches.push(source.get("history", view).then((history) => (next.history = history)));
  }
  await Promise.all(fetches);
  return fetches.length ? next : shown;
}

const period = (status) => Math.floor(epoch(status.time) / LONG_HISTORY_SECONDS);

function historyIsDue(status, latest) {
  const { history, historyRevision, historyPeriod } = shown;
  return (
    status.revision !== historyRevision &&
    (history.time.length === history.total ||
      latest.last_alert?.time !== shown.latest.last_alert?.time ||
      period(status) !== historyPeriod)
  );
}

function draw(status) {
  const { view, latest, history, alerts, groups } = shown;
  showContent(true);
  showControls(view, status, latest, history);
  showMeasures(latest, history, hiddenLines);
  showAlerts(alerts, groups.total > 0 && view.group === null);
  showGroups(groups, latest.current);
}

function showContent(present) {
  byId("controls").hidden = byId("content").hidden = !present;
  if (!present) shown = null;
}

function showEmpty({ state, health }) {
  showContent(false);
  const waiting = source.live && (state === "running" || state === "waiting");
  const counted = health ? `The watch has counted ${plural(health.events, "event")}.` : "";
  const next = waiting ? "Charts appear with its first report." : "Its history holds no reports.";
  showBanner({
    level: state === "stalled" ? "warn" : "unknown",
    title: waiting ? "Waiting for the first report" : "Nothing to show",
    details: [health ? `${counted} ${next}` : "No watch has written to this state file yet."],
  });
}

function showProblem(error) {
  const refused = error instanceof Refusal;
  document.body.toggleAttribute("data-stale", true);
  showConnection("bad", refused ? "Error" : "Reconnecting");
  const since = lastContact ? `What is below is from ${moment(epoch(lastContact))}. ` : "";
  showBanner({
    level: "warn",
    title: refused ? "Cannot show this" : "Lost the server",
    details: [refused ? `${error.message}.` : `${since}This page keeps trying to reconnect.`],
    offerReset: refused && location.hash !== "",
  });
  // The server that comes back may have another history with the same revision.
  shown = shown && { ...shown, view: null };
}

async function refresh() {
  let status, next;
  try {
    status = await source.get("status");
    next = status.fields.length > 0 ? await load(status, currentView()) : null;
  } catch (error) {
    return showProblem(error);
  }
  lastContact = status.time;
  document.body.toggleAttribute("data-stale", source.live && status.state === "stalled");
  if (source.live) showConnection(...CONNECTION[status.state]);
  else showConnection("unknown", `Report of ${moment(epoch(status.time))}`);
  showHealth(status, source.live);
  if (next === null) return showEmpty(status);
  if (next !== shown) {
    shown = next;
    draw(status);
  }
  showVerdict(status, shown.latest, shown.groups, source.live);
}

function reloadNow() {
  mustReload = true;
  wake();
}

async function run() {
  setUpControls(() => shown && showMeasures(shown.latest, shown.history, hiddenLines));
  setUpAlerts(reloadNow);
  setUpGroups(reloadNow);
  addEventListener("hashchange", reloadNow);
  document.addEventListener("visibilitychange", () => wake());
  // One refresh at a time, so that a slow answer never overwrites a newer one.
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    await refresh().catch(reportError);
    if (source.live) setTimeout(wake, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
    await woken;
  }
}

run();
