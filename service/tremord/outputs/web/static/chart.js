// One detector's statistic against its threshold.

import { alarmBands, sayInPlot, shape, timeAxis } from "./plot.js";

const MARGIN = { left: 40, right: 6, top: 10, bottom: 24 };
const SHORTEST_SPAN_MS = 60_000;

/** Unbroken runs of [time, value]. Time that was not scanned must not be drawn as calm. */
function runs(history, column) {
  const steps = history.slice(1).map((point, index) => point[0] - history[index][0]).sort((a, b) => a - b);
  const longestStep = Math.max(15_000, 5 * (steps[steps.length >> 1] ?? 0));
  const found = [];
  let previous = -Infinity;
  for (const point of history) {
    if (point[column] === null || point[2] === null) {
      previous = -Infinity;
      continue;
    }
    if (point[0] - previous > longestStep) found.push([]);
    found.at(-1).push([point[0], point[column]]);
    previous = point[0];
  }
  return found;
}

function valueAxis(top, y, left, right) {
  const shapes = [];
  const ticks = [0];
  for (let power = -2; 10 ** power <= top; power++) ticks.push(...[1, 2, 5].map((m) => m * 10 ** power));
  let previous = Infinity;
  for (const tick of ticks.filter((tick) => tick <= top)) {
    if (previous - y(tick) < 30) continue;
    previous = y(tick);
    const label = new Intl.NumberFormat("en", { notation: "compact" }).format(tick);
    shapes.push(
      shape("line", { class: "grid", x1: left, x2: right, y1: previous, y2: previous }),
      shape("text", { x: left - 8, y: previous + 4, "text-anchor": "end" }, label),
    );
  }
  return shapes;
}

export function drawChart(svg, history, alarms) {
  const { width, height } = svg.getBoundingClientRect();
  const [left, right, bottom] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
  const [statistic, threshold] = [runs(history, 1), runs(history, 2)];
  if (!threshold.length) {
    sayInPlot(svg, "The statistic appears once the detector is watching");
    return;
  }
  const end = history.at(-1)[0];
  const start = Math.min(threshold[0][0][0], end - SHORTEST_SPAN_MS);
  const [thresholdEnd, level] = threshold.at(-1).at(-1);
  const top = Math.max(...threshold.flat().map((p) => 1.6 * p[1]), ...statistic.flat().map((p) => 1.1 * p[1]));
  // Linear below the threshold and logarithmic above, so that a large event does not flatten the noise.
  const warp = (value) => Math.asinh((2 * Math.max(value, 0)) / level);
  const x = (time) => left + ((right - left) * (time - start)) / (end - start);
  const y = (value) => bottom - ((bottom - MARGIN.top) * warp(value)) / warp(top);
  const path = (run) => `M${run.map(([time, value]) => `${x(time).toFixed(1)},${y(value).toFixed(1)}`).join("L")}`;

  const areas = statistic.map((run) => `${path(run)}V${bottom}H${x(run[0][0])}Z`);
  svg.replaceChildren(
    ...valueAxis(top, y, left, right),
    ...timeAxis(start, end, x, height - 5),
    ...alarmBands(alarms, start, end, x, { top: MARGIN.top, bottom }),
    shape("path", { class: "area", d: areas.join("") }),
    shape("path", { class: "statistic", d: statistic.map(path).join("") }),
    shape("path", { class: "threshold", d: threshold.map(path).join("") }),
    shape("text", { class: "label", x: Math.max(x(thresholdEnd), left + 60), y: y(level) - 7, "text-anchor": "end" }, "threshold"),
  );
}
