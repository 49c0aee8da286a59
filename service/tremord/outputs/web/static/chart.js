// One detector's statistic against its threshold.

import { clock } from "./dom.js";

const MARGIN = { left: 40, right: 6, top: 10, bottom: 24 };
const SHORTEST_SPAN_MS = 60_000;

function shape(name, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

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

function timeAxis(start, end, x, baseline) {
  const msPerPixel = (end - start) / (x(end) - x(start));
  const steps = [10, 15, 30, 60, 120, 300, 600, 1800, 3600].map((seconds) => seconds * 1000);
  const step = steps.find((step) => step / msPerPixel >= 84) ?? end - start;
  const shapes = [];
  for (let time = Math.ceil(start / step) * step; x(time) < x(end) - 24; time += step) {
    const label = step % 60_000 ? clock(time) : clock(time).slice(0, 5);
    shapes.push(shape("text", { x: x(time), y: baseline, "text-anchor": "middle" }, label));
  }
  return shapes;
}

export function drawChart(svg, history, alarms) {
  const { width, height } = svg.getBoundingClientRect();
  const [left, right, bottom] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
  const [statistic, threshold] = [runs(history, 1), runs(history, 2)];
  if (!threshold.length) {
    const place = { x: width / 2, y: height / 2, "text-anchor": "middle" };
    svg.replaceChildren(shape("text", place, "The statistic appears once the detector is watching"));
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

  const bands = alarms
    .filter((alarm) => (alarm.end_ms ?? end) >= start && alarm.onset_ms <= end)
    .map((alarm) => {
      const from = x(Math.max(alarm.onset_ms, start));
      const size = Math.max(x(Math.min(alarm.end_ms ?? end, end)) - from, 3);
      return shape("rect", { class: "band", x: from, y: MARGIN.top, width: size, height: bottom - MARGIN.top });
    });
  const areas = statistic.map((run) => `${path(run)}V${bottom}H${x(run[0][0])}Z`);
  svg.replaceChildren(
    ...valueAxis(top, y, left, right),
    ...timeAxis(start, end, x, height - 5),
    ...bands,
    shape("path", { class: "area", d: areas.join("") }),
    shape("path", { class: "statistic", d: statistic.map(path).join("") }),
    shape("path", { class: "threshold", d: threshold.map(path).join("") }),
    shape("text", { class: "label", x: Math.max(x(thresholdEnd), left + 60), y: y(level) - 7, "text-anchor": "end" }, "threshold"),
  );
}
