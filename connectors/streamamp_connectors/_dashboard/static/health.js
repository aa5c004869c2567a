// The strip that shows how the watch itself is doing.

import { byId, element, setChildren, setText, visible } from "./dom.js";
import { NONE, bytes, count, duration, epoch, moment, number, share } from "./format.js";

// Losing more than this share of records is worth a look.
const NOTABLE_LOSS = 0.01;
const OLD_CHECKPOINT_SECONDS = 120;

export function showConnection(level, label) {
  byId("connection").dataset.level = level;
  setText(byId("connection"), label);
}

export function showHealth(status, live) {
  const { health } = status;
  byId("health").hidden = health === null;
  if (health === null) return;
  setText(byId("source"), visible(health.source));
  const running = status.state === "running";
  const rate = health.events_per_second;
  // Events and missing ones are added up over the fields, and the rest are not.
  const fields = Object.keys(health.fields ?? {}).length || 1;
  const records = (health.events + health.missing) / fields + health.malformed + health.late;
  const loss = (label, lost, of = records) =>
    tile(label, count(lost), lost > 0 && share(lost / of), lost > NOTABLE_LOSS * of);
  setChildren(byId("health"), [
    tile("Events a second", !running ? NONE : rate < 10 ? number(rate) : count(rate)),
    tile("Events", count(health.events), fields > 1 && `in ${fields} fields`),
    health.lag !== null && tile("Kafka lag", count(health.lag), "messages"),
    loss("Missing", health.missing, records * fields),
    loss("Malformed", health.malformed),
    loss("Late", health.late),
    health.filtered !== undefined && tile("Filtered", count(health.filtered)),
    health.ungrouped > 0 && loss("In no group", health.ungrouped),
    health.undelivered > 0 && tile("Alerts not delivered", count(health.undelivered), false, true),
    memoryTile(health),
    tile("Counts", health.exact ? "Exact" : "Sampled"),
    checkpointTile(status, live),
  ]);
}

function tile(label, value, note = false, warn = false) {
  return element(
    "div",
    { "data-level": warn && "warn" },
    element("dt", {}, label),
    element("dd", {}, value, note && element("small", {}, note)),
  );
}

function memoryTile({ nbytes, memory }) {
  const node = tile("Memory", bytes(nbytes), `of ${bytes(memory)}`);
  const used = element("i");
  used.style.width = `${Math.round((100 * nbytes) / memory)}%`;
  node.lastChild.append(element("span", { class: "gauge" }, used));
  return node;
}

function checkpointTile(status, live) {
  const { checkpoint_time: time, events_per_second: rate } = status.health;
  if (time === null) return tile("Checkpoint", "None yet");
  if (!live) return tile("Checkpoint", moment(epoch(time)));
  // Both times are the server's, so a wrong clock in the browser does no harm.
  const age = Math.round(epoch(status.time) - epoch(time));
  // A quiet stream has nothing new to store.
  const old = rate > 0 && age > OLD_CHECKPOINT_SECONDS;
  return tile("Checkpoint", `${duration(age)} ago`, false, old);
}
