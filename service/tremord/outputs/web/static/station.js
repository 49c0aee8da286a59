// One channel's helicorder and spectrograms.

import { byId, chosen, clock, day, detectorAddress, fill, linkWith, plural, showOptions } from "./dom.js";
import { Panel } from "./panel.js";
import { alarmBands, frameOf, label, logValues, outline, scale, shape, timeAxis } from "./plot.js";

const HOUR_MS = 3_600_000;
const NOISE_IN_LINES = 0.12;
const CLIP_IN_LINES = 1.44;
// From dark to bright without a turn in lightness, so that it also reads in grey.
const COLOURS = [[8, 6, 30], [72, 20, 110], [160, 45, 110], [232, 95, 70], [252, 180, 70], [252, 250, 190]];

function drawHelicorder(svg, { peaks, peak_ms, steps, marks, start_ms, end_ms }) {
  const lineMs = end_ms - start_ms > 4 * HOUR_MS ? HOUR_MS / 2 : HOUR_MS / 6;
  const first = Math.floor(start_ms / lineMs) * lineMs;
  const lines = Math.ceil((end_ms - first) / lineMs);
  const spacing = Math.max(Math.min(44, 640 / lines), 13);
  svg.style.height = `${spacing * (lines + 2) + 24}px`;
  const frame = frameOf(svg, { top: spacing, bottom: spacing + 24 });
  const columns = Math.min(Math.floor(frame.right - frame.left), lineMs / peak_ms);
  const shapes = [];
  const bands = [];
  for (let line = 0; line < lines; line++) {
    const from = first + line * lineMs;
    const highs = Array(columns).fill(null);
    for (let time = Math.max(from, start_ms); time < from + lineMs; time += peak_ms) {
      const peak = peaks[(time - start_ms) / peak_ms] ?? null;
      const column = Math.floor(((time - from) * columns) / lineMs);
      if (peak !== null) highs[column] = Math.max(highs[column], Math.min((peak / steps) * NOISE_IN_LINES, CLIP_IN_LINES));
    }
    const middle = frame.top + (line + 0.5) * spacing;
    const lows = highs.map((high) => (high === null ? null : -high));
    const d = outline(lows, highs, scale(-0.5, columns - 0.5, frame.left, frame.right), scale(0, 1, middle, middle - spacing));
    shapes.push(shape("path", { class: line % 2 ? "trace other" : "trace", d }));
    if (spacing >= 22 || from % HOUR_MS === 0) shapes.push(label(frame.left - 7, middle + 4, clock(from).slice(0, 5), "end"));
    const x = scale(from, from + lineMs, frame.left, frame.right);
    bands.push(...alarmBands(marks, from, Math.min(from + lineMs, end_ms), x, { top: middle - spacing / 2, bottom: middle + spacing / 2 }));
  }
  const minutes = lineMs / 60_000;
  for (let minute = 0; minute < minutes; minute += minutes > 10 ? 5 : 2) {
    const x = scale(0, minutes, frame.left, frame.right)(minute);
    shapes.unshift(shape("line", { class: "grid", x1: x, x2: x, y1: frame.top, y2: frame.bottom }));
    shapes.push(label(x, frame.bottom + spacing + 16, minute ? `+${minute}` : "+0 min", "middle"));
  }
  svg.replaceChildren(...bands, ...shapes);
}

function colour(fraction) {
  const position = Math.min(Math.max(fraction, 0), 0.999) * (COLOURS.length - 1);
  const below = Math.floor(position);
  return COLOURS[below].map((value, part) => value + (position - below) * (COLOURS[below + 1][part] - value));
}

/** Paints rows of values, the first at the left and its first value at the bottom. Null stays blank. */
function paint(canvas, columns, low, high) {
  canvas.width = columns.length;
  canvas.height = columns[0].length;
  const image = new ImageData(canvas.width, canvas.height);
  columns.forEach((values, x) =>
    values.forEach((value, y) => {
      const offset = 4 * ((canvas.height - 1 - y) * canvas.width + x);
      if (value !== null) image.data.set([...colour((value - low) / (high - low)), 255], offset);
    }),
  );
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function drawSpectrogram(figure, { spectra, range_hz, range_db, power_unit, marks, start_ms, end_ms }) {
  const svg = figure.querySelector("svg");
  const [canvas, key] = figure.querySelectorAll("canvas");
  const frame = frameOf(svg, { top: 14 });
  paint(canvas, spectra, ...range_db);
  paint(key, Array.from({ length: 64 }, (_, step) => [step]), 0, 63);
  canvas.style.inset = `${frame.top}px auto auto ${frame.left}px`;
  canvas.style.width = `${frame.right - frame.left}px`;
  canvas.style.height = `${frame.bottom - frame.top}px`;
  const x = scale(start_ms, end_ms, frame.left, frame.right);
  const y = scale(...range_hz.map(Math.log), frame.bottom, frame.top);
  svg.replaceChildren(
    ...logValues(...range_hz).map((hz) => label(frame.left - 5, y(Math.log(hz)) + 4, `${hz} Hz`, "end")),
    ...timeAxis(start_ms, end_ms, x, frame.bottom + 19),
    ...alarmBands(marks, start_ms, end_ms, x, { top: 2, bottom: frame.top - 2 }),
  );
  fill(figure, { low: range_db[0], high: `${range_db[1]} dB of 1 ${power_unit}` });
}

const dayCard = byId("day");
const dayPanel = new Panel(dayCard, 30_000, (data) => {
  drawHelicorder(byId("helicorder"), data);
  drawSpectrogram(dayCard.querySelector(".spectrogram"), data);
  const shaded = data.marks.length < data.alarms ? `The newest ${data.marks.length} of ${data.alarms} alarms` : plural(data.alarms, "alarm");
  const band = data.band_hz.join("–");
  fill(dayCard, {
    caption: `From ${day(data.start_ms)} ${clock(data.start_ms)} UTC, ${band} Hz. The usual height is ±${data.noise}; traces clip at ${Math.round(CLIP_IN_LINES / NOISE_IN_LINES)} times that. ${shaded} shaded.`,
  });
});
const recentCard = byId("spectrogram");
const recentPanel = new Panel(recentCard, 5000, (data) => drawSpectrogram(recentCard.querySelector(".spectrogram"), data));

export function showStation(detector) {
  const streams = detector.channels.map((channel) => channel.stream);
  const usual = streams.find((stream) => stream.endsWith("Z")) ?? streams[0] ?? "none";
  const stream = streams.includes(chosen("stream")) ? chosen("stream") : usual;
  showOptions(byId("stream"), streams, stream);
  dayPanel.show(detectorAddress(detector.name, `day/${encodeURIComponent(stream)}`));
  recentPanel.show(detectorAddress(detector.name, `spectrogram/${encodeURIComponent(stream)}`));
}

byId("stream").addEventListener("change", (event) => location.assign(linkWith({ stream: event.target.value })));
