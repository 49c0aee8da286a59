// A detector's families, and one family's stack, timeline and place.

import { drawAlarmPlots } from "./alarm_plots.js";
import { byId, chosen, clock, day, detectorAddress, fill, linkTo, linkWith, plural, syncRows } from "./dom.js";
import { drawLanes } from "./live.js";
import { Panel } from "./panel.js";
import { label, roundValues, scale } from "./plot.js";

const HOUR_MS = 3_600_000;
const card = byId("family");
let listed = { detector: null, families: [] };
let asked = null;

const minute = (ms) => `${day(ms)} ${clock(ms).slice(0, 5)}`;
// Until the visitor chooses, the largest: the latest would change under their eyes.
const selected = () =>
  listed.families.find((family) => family.id === chosen("family")) ?? [...listed.families].sort((a, b) => b.alarms - a.alarms)[0];

const list = new Panel(byId("families"), 10_000, ({ families, total }) => {
  listed = { detector: asked, families };
  byId("no-families").hidden = total > 0;
  byId("family-rows").closest(".scroll").hidden = !total;
  fill(byId("families"), { count: total > families.length ? `The latest ${families.length} of ${total}` : "Times in UTC" });
  showSelected();
});
const timeline = new Panel(card, 10_000, (data) => drawAlarmPlots(card, data));
const stack = new Panel(byId("stack"), 60_000, ({ lanes, steps, start_s, end_s, band_hz, stacked }) => {
  const svg = byId("stack").querySelector("svg");
  const { frame, shapes } = drawLanes(svg, lanes.map(({ stream, samples }) => ({ stream, low: samples, high: samples })), steps);
  const x = scale(start_s, end_s, frame.left, frame.right);
  const ticks = roundValues(start_s, end_s, (frame.right - frame.left) / 70).filter((second) => x(second) < frame.right - 12);
  svg.replaceChildren(...shapes, ...ticks.map((second) => label(x(second), frame.bottom + 19, `${second} s`, "middle")));
  fill(byId("stack"), { caption: `Of ${plural(stacked, "event")}, whitened in ${band_hz.join("–")} Hz, each trace to its own peak. Time is after the onset.` });
});

function showSelected() {
  const current = listed.detector === asked ? selected() : undefined;
  syncRows(byId("family-rows"), "family-row", listed.families, (family) => family.id, (row, family) => {
    row.ariaCurrent = family === current;
    row.querySelector("a").href = linkWith({ family: family.id });
    fill(row, {
      id: family.id,
      alarms: family.alarms,
      first: minute(family.first_ms),
      last: minute(family.last_ms),
      largest: family.largest_magnitude?.toFixed(1) ?? "–",
      place: family.place || "–",
    });
  });
  card.hidden = byId("stack").hidden = !current;
  if (!current) return;
  fill(card, { title: current.id, place: current.place });
  byId("members").href = linkTo({ view: "alarms", detector: asked, of: asked, family: current.id });
  const marginMs = Math.max(0.04 * (current.last_ms - current.first_ms), HOUR_MS / 20);
  const hours = (current.last_ms - current.first_ms + 2 * marginMs) / HOUR_MS;
  const end = new Date(current.last_ms + marginMs).toISOString();
  timeline.show(detectorAddress(asked, "history", { family: current.id, hours, end }));
  stack.show(detectorAddress(asked, `stack/${encodeURIComponent(current.id)}`));
}

export function showFamilies(detector) {
  asked = detector.name;
  list.show(detectorAddress(asked, "families"));
  showSelected();
}
