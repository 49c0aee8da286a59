// The last minutes of each sensor's waveform.

import { byId, chosen, detectorAddress, fill, linkWith, showChoices } from "./dom.js";
import { Panel } from "./panel.js";
import { alarmBands, frameOf, label, outline, scale, shape, timeAxis, titled } from "./plot.js";

const SPANS = { 30: "30 s", 120: "2 min", 600: "10 min" };
const card = byId("live");

/** Station codes, if they are enough to tell the lanes apart. */
function shortNames(streams) {
  const codes = streams.map((stream) => stream.split(".")[1]);
  if (new Set(codes).size === codes.length) return codes;
  return streams.map((stream) => stream.split(".").slice(1).filter(Boolean).join("."));
}

/** Lanes of `low` and `high` in `steps` from zero to their own peak. Also draws a family's stack. */
export function drawLanes(svg, lanes, steps) {
  const names = shortNames(lanes.map((lane) => lane.stream));
  const laneHeight = Math.max(Math.min(56, 340 / lanes.length), 20);
  svg.style.height = `${laneHeight * lanes.length + 34}px`;
  const frame = frameOf(svg, { left: 12 + 7.5 * Math.min(Math.max(...names.map((name) => name.length)), 14) });
  const shapes = lanes.flatMap((lane, index) => {
    const middle = frame.top + (index + 0.5) * laneHeight;
    const x = scale(-0.5, lane.low.length - 0.5, frame.left, frame.right);
    const y = scale(0, steps, middle, middle - 0.48 * laneHeight);
    const name = shape("a", { href: linkWith({ view: "station", stream: lane.stream }) });
    name.append(label(frame.left - 7, middle + 4, names[index], "end", { class: "name" }));
    return [
      shape("path", { class: "trace", d: outline(lane.low, lane.high, x, y) }),
      titled(name, lane.stream),
      label(frame.left + 3, middle - 0.48 * laneHeight + 8, lane.peak ?? "", "start", { class: "halo small" }),
    ];
  });
  return { frame, shapes };
}

const panel = new Panel(card, 900, ({ lanes, steps, marks, start_ms, end_ms }) => {
  const svg = card.querySelector("svg");
  const { frame, shapes } = drawLanes(svg, lanes, steps);
  const x = scale(start_ms, end_ms, frame.left, frame.right);
  svg.replaceChildren(...alarmBands(marks, start_ms, end_ms, x, frame), ...shapes, ...timeAxis(start_ms, end_ms, x, frame.bottom + 19));
  const bands = new Set(lanes.map((lane) => lane.band_hz.join("–")));
  fill(card, { caption: `${[...bands].join(", ")} Hz, each trace to its own peak. Alarms are shaded.` });
});

export function showLive(detector) {
  const seconds = chosen("seconds") ?? "120";
  showChoices(card, "seconds", SPANS, seconds);
  panel.show(detectorAddress(detector.name, "live", { seconds }));
}
