// The list of recent alarms, and the dialog that shows one.

import { byId, chosen, clock, day, fill, linkTo, plural, syncRows } from "./dom.js";

const dialog = byId("alarm");
const figure = byId("figure");
const image = figure.querySelector("img");
const RETRY_MS = 3000;
let loadedId = null;
let askAgainAt = 0;

const address = (id, suffix) => `alarms/${encodeURIComponent(id)}.${suffix}`;

const kindAndSize = (alarm) => [alarm.kind === "unknown" ? "unknown kind" : alarm.kind, alarm.size].filter(Boolean).join(" · ");
const stationCount = (alarm) => (alarm.saw_signal ? `${alarm.saw_signal.length} of ` : "") + plural(alarm.stations, "station");

function showMarks(node, marks) {
  syncRows(node.querySelector(".marks"), "mark-row", marks, String, (mark, text) => fill(mark, { text }));
}

export function showAlarms(alarms) {
  byId("no-alarms").hidden = alarms.length > 0;
  syncRows(byId("alarms"), "alarm-row", alarms, (alarm) => alarm.id, (row, alarm) => {
    row.dataset.mode = alarm.ongoing ? "alarm" : "ended";
    row.firstElementChild.href = linkTo({ detector: alarm.detector, alarm: alarm.id });
    fill(row, {
      time: clock(alarm.onset_ms),
      date: day(alarm.onset_ms),
      strength: alarm.strength,
      size: kindAndSize(alarm),
      what: [alarm.detector, alarm.duration, stationCount(alarm)].join(" · "),
      origin: alarm.origin,
    });
    showMarks(row, alarm.marks);
  });
  showDialog(alarms);
}

function showDialog(alarms) {
  const id = chosen("alarm");
  if (id === null) {
    loadedId = null;
    dialog.close();
    return;
  }
  // An older alarm is not in the list, but a link to it still opens its figure.
  const alarm = alarms.find((alarm) => alarm.id === id);
  const rarity = alarm?.rarity ? ` · from noise alone: ${alarm.rarity}` : "";
  fill(dialog, {
    title: alarm ? `${alarm.detector}, ${day(alarm.onset_ms)} ${clock(alarm.onset_ms)} UTC` : id,
    summary: alarm ? `${alarm.duration} · ${alarm.strength} the threshold${rarity}` : "",
    size: alarm ? kindAndSize(alarm) : "",
    saw: alarm?.saw_signal ? `Stands out on ${alarm.saw_signal.join(", ") || "no single station"}` : "",
    origin: alarm?.origin || alarm?.unlocated || "",
  });
  showMarks(dialog, alarm?.marks ?? []);
  if (id !== loadedId) {
    [loadedId, askAgainAt] = [id, 0];
    figure.hidden = byId("snippet").hidden = true;
    figure.href = address(id, "png");
    byId("snippet").href = address(id, "mseed");
    byId("message").href = address(id, "json");
    fill(dialog, { note: "Drawing the figure…" });
  }
  if (alarm?.ongoing) fill(dialog, { note: "This alarm is still going on. Its figure appears here when it ends." });
  else if (Date.now() >= askAgainAt) {
    askAgainAt = Infinity;
    image.src = address(id, "png") + (innerWidth < 700 ? "?narrow" : "");
  }
  if (!dialog.open) dialog.showModal();
}

image.addEventListener("load", () => {
  figure.hidden = byId("snippet").hidden = false;
  fill(dialog, { note: "" });
});

image.addEventListener("error", async () => {
  // An image cannot read the reason, so ask for it.
  const id = loadedId;
  const reply = await fetch(image.src).catch(() => null);
  const note = reply?.ok ? "Drawing the figure…" : await reply?.text();
  if (id !== loadedId) return;
  fill(dialog, { note: note ?? "The daemon does not answer." });
  askAgainAt = Date.now() + RETRY_MS;
});

dialog.addEventListener("close", () => {
  if (dialog.open || chosen("alarm") === null) return;
  location.replace(linkTo({ detector: chosen("detector") ?? "" }));
});
dialog.addEventListener("click", (event) => event.target === dialog && dialog.close());
byId("close").addEventListener("click", () => dialog.close());
