// Lists of alarms, and the dialog that shows one.

import { byId, chosen, clock, day, fill, linkTo, linkWith, plural, read, syncRows } from "./dom.js";

const dialog = byId("alarm");
const figure = byId("figure");
const image = figure.querySelector("img");
const RETRY_MS = 3000;
const REDRAW_MS = 5000;
/** The alarm in the dialog: what is known of it, and when to ask again. */
let shown = null;

const address = (id, suffix) => `alarms/${encodeURIComponent(id)}.${suffix}`;

const kindAndSize = (alarm) => [alarm.kind === "unknown" ? "unknown kind" : alarm.kind, alarm.size].filter(Boolean).join(" · ");
const stationCount = (alarm) => (alarm.saw_signal ? `${alarm.saw_signal.length} of ` : "") + plural(alarm.stations, "station");

function showMarks(node, alarm) {
  const marks = [alarm?.stalled, ...(alarm?.marks ?? [])].filter(Boolean);
  syncRows(node.querySelector(".marks"), "mark-row", marks, String, (mark, text) => fill(mark, { text }));
}

export function showAlarmRows(list, alarms) {
  syncRows(list, "alarm-row", alarms, (alarm) => alarm.id, (row, alarm) => {
    row.dataset.mode = alarm.stalled ? "blind" : alarm.ongoing ? "alarm" : "ended";
    row.firstElementChild.href = linkWith({ detector: alarm.detector, alarm: alarm.id });
    fill(row, {
      time: clock(alarm.onset_ms),
      date: day(alarm.onset_ms),
      strength: alarm.strength,
      size: kindAndSize(alarm),
      what: [alarm.detector, alarm.duration, stationCount(alarm)].join(" · "),
      origin: alarm.origin,
      family: alarm.family ? `Family ${alarm.family}` : "",
    });
    showMarks(row, alarm);
  });
}

function describe({ id, alarm }) {
  const rarity = alarm?.rarity ? ` · from noise alone: ${alarm.rarity}` : "";
  fill(dialog, {
    title: alarm ? `${alarm.detector}, ${day(alarm.onset_ms)} ${clock(alarm.onset_ms)} UTC` : id,
    summary: alarm ? `${alarm.duration} · ${alarm.strength} the threshold${rarity}` : "",
    size: alarm ? kindAndSize(alarm) : "",
    saw: alarm?.saw_signal ? `Stands out on ${alarm.saw_signal.join(", ") || "no single station"}` : "",
    origin: alarm?.origin || alarm?.unlocated || "",
    family: alarm?.family ? `Family ${alarm.family}` : "",
    ongoing: alarm?.ongoing && !alarm.stalled ? "This alarm is still going on. Its kind and place come when it ends." : "",
  });
  if (alarm?.family) byId("its-family").href = linkTo({ view: "families", detector: alarm.detector, family: alarm.family });
  showMarks(dialog, alarm);
}

/** An alarm that is not among the recent ones has to be asked for. */
async function lookUp(entry) {
  entry.lookUpAt = Infinity;
  entry.alarm = await read(`api/alarms/${encodeURIComponent(entry.id)}`).catch(() => entry.alarm);
  if (entry.alarm?.ongoing !== false) entry.lookUpAt = Date.now() + RETRY_MS;
  if (entry === shown) describe(entry);
}

export function showDialog(recent) {
  const id = chosen("alarm");
  if (id === null) {
    shown = null;
    dialog.close();
    return;
  }
  if (id !== shown?.id) {
    shown = { id, alarm: null, lookUpAt: 0, drawAt: 0, drawnOpen: false };
    figure.hidden = byId("snippet").hidden = true;
    figure.href = address(id, "png");
    byId("snippet").href = address(id, "mseed");
    byId("message").href = address(id, "json");
    fill(dialog, { note: "Drawing the figure…" });
  }
  const listed = recent.find((alarm) => alarm.id === id);
  if (listed) shown.alarm = listed;
  else if (Date.now() >= shown.lookUpAt) lookUp(shown);
  describe(shown);
  if (Date.now() >= shown.drawAt) {
    shown.drawAt = Infinity;
    shown.drawnOpen = shown.alarm?.ongoing !== false;
    // The time makes a new address, without which the browser would keep the older figure.
    image.src = `${address(id, "png")}?at=${Date.now()}${innerWidth < 700 ? "&narrow" : ""}`;
  }
  if (!dialog.open) dialog.showModal();
}

image.addEventListener("load", () => {
  if (shown === null) return;
  figure.hidden = byId("snippet").hidden = false;
  fill(dialog, { note: "" });
  if (shown.drawnOpen) shown.drawAt = Date.now() + REDRAW_MS;
});

image.addEventListener("error", async () => {
  // An image cannot read the reason, so ask for it.
  const entry = shown;
  const reply = await fetch(image.src).catch(() => null);
  const note = reply?.ok ? "Drawing the figure…" : await reply?.text();
  if (entry === null || entry !== shown) return;
  figure.hidden = true;
  fill(dialog, { note: note ?? "The daemon does not answer." });
  entry.drawAt = Date.now() + RETRY_MS;
});

dialog.addEventListener("close", () => {
  if (dialog.open || chosen("alarm") === null) return;
  location.replace(linkWith({ alarm: null }));
});
dialog.addEventListener("click", (event) => event.target === dialog && dialog.close());
byId("close").addEventListener("click", () => dialog.close());
