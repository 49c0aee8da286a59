// Hours to a year of one detector: RSAM and its alarms.

import { drawAlarmPlots } from "./alarm_plots.js";
import { byId, chosen, clock, day, detectorAddress, fill, linkWith, showChoices, syncRows } from "./dom.js";
import { Panel } from "./panel.js";
import { frameOf, logValues, prefixed, sayInPlot, scale, shape, timeAxis, titled, valueAxis } from "./plot.js";

const SPANS = { 1: "1 h", 6: "6 h", 24: "Day", 168: "Week", 720: "Month", 2160: "Quarter", 8766: "Year" };
const MOST_IN_LEGEND = 24;
const card = byId("history");

/** Time without data must not be bridged by a line. A lone point is drawn as a dot. */
function brokenLine(points, x, y) {
  const steps = points.slice(1).map((point, index) => point[0] - points[index][0]).sort((a, b) => a - b);
  const longestStep = 1.5 * (steps[steps.length >> 1] ?? 0);
  const parts = points.map(([time, value], index) => {
    const place = `${x(time).toFixed(1)},${y(value).toFixed(1)}`;
    return index && time - points[index - 1][0] <= longestStep ? `L${place}` : `M${place}h0.1`;
  });
  return parts.join("");
}

function drawRsam(figure, series, { start_ms, end_ms }) {
  const svg = figure.querySelector("svg");
  const hue = (index) => `hsl(${(170 + 137.5 * index) % 360} 60% 48%)`;
  const bands = new Set(series.map((each) => each.band_hz.join("–")));
  fill(figure, { caption: series.length ? `RSAM (${series[0].unit}), ${[...bands].join(", ")} Hz` : "RSAM" });
  const named = series.length > MOST_IN_LEGEND ? [] : series;
  syncRows(figure.querySelector(".legend"), "legend-row", named, (each) => each.stream + each.band_hz, (row, each) => {
    row.style.setProperty("--tone", hue(series.indexOf(each)));
    fill(row, { text: each.stream });
  });
  const lines = series.map((each) => each.points.filter((point) => point[1] > 0));
  const logs = lines.flat().map((point) => Math.log10(point[1])).sort((a, b) => a - b);
  if (!logs.length) return sayInPlot(svg, "Nothing was recorded in this period");
  const frame = frameOf(svg);
  const low = logs[0] - 0.1;
  const high = logs.at(-1) + 0.1;
  const x = (time) => scale(start_ms, end_ms, frame.left, frame.right)(Math.max(time, start_ms));
  const y = (value) => scale(low, high, frame.bottom, frame.top)(Math.log10(value));
  svg.replaceChildren(
    ...valueAxis(logValues(10 ** low, 10 ** high), y, frame, prefixed),
    ...timeAxis(start_ms, end_ms, x, frame.bottom + 19),
    ...lines.map((points, index) => titled(shape("path", { class: "line", stroke: hue(index), d: brokenLine(points, x, y) }), series[index].stream)),
  );
}

const panel = new Panel(card, 30_000, (data) => {
  const { start_ms, end_ms } = data;
  // A plot for each unit, as counts and m/s share no axis.
  const units = [...new Set(data.rsam.map((series) => series.unit))];
  const figures = byId("rsam");
  syncRows(figures, "rsam-plot", units.length ? units : [""], String, () => {});
  for (const figure of figures.children) drawRsam(figure, data.rsam.filter((series) => series.unit === figure.dataset.key), data);
  drawAlarmPlots(card, data);
  const minute = (ms) => `${day(ms)} ${clock(ms).slice(0, 5)}`;
  fill(card, { period: `${minute(start_ms)} to ${minute(end_ms)} UTC` });
  byId("earlier").dataset.end = new Date(start_ms).toISOString();
  byId("later").dataset.end = new Date(2 * end_ms - start_ms).toISOString();
});

export function showHistory(detector) {
  const hours = chosen("hours") ?? "24";
  showChoices(card, "hours", SPANS, hours);
  byId("later").hidden = byId("latest").hidden = !chosen("until");
  panel.show(detectorAddress(detector.name, "history", { hours, end: chosen("until") ?? "" }));
}

for (const id of ["earlier", "later", "latest"]) {
  byId(id).addEventListener("click", () => location.assign(linkWith({ until: byId(id).dataset.end ?? null })));
}
