// Axes and marks that all the plots share. They are drawn in SVG, so that they follow the page's colours.

import { clock, day, linkWith } from "./dom.js";

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const TIME_STEPS_MS = [
  ...[1, 2, 5, 10, 15, 30].map((seconds) => seconds * 1000),
  ...[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes * MINUTE),
  ...[1, 2, 7, 14, 30, 60, 120, 365, 1826].map((days) => days * DAY),
];

export function shape(name, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

export const label = (x, y, text, anchor = "start", more = {}) => shape("text", { x, y, "text-anchor": anchor, ...more }, text);

export function titled(node, text) {
  node.append(shape("title", {}, text));
  return node;
}

/** Makes a shape open an alarm. */
export function linked(node, id, text) {
  const link = shape("a", { href: linkWith({ alarm: id }), tabindex: -1 });
  link.append(node);
  return titled(link, text);
}

/** The edges of the area within the margins. */
export function frameOf(svg, margins = {}) {
  const { width, height } = svg.getBoundingClientRect();
  const { left = 46, right = 8, top = 10, bottom = 24 } = margins;
  return { left, right: width - right, top, bottom: height - bottom };
}

export const scale = (from, to, first, last) => (value) => first + ((last - first) * (value - from)) / (to - from || 1);

export function sayInPlot(svg, text) {
  const { width, height } = svg.getBoundingClientRect();
  svg.replaceChildren(label(width / 2, height / 2, text, "middle"));
}

export function timeAxis(start, end, x, baseline) {
  const msPerPixel = (end - start) / (x(end) - x(start));
  const step = TIME_STEPS_MS.find((step) => step / msPerPixel >= (step < DAY ? 70 : 84)) ?? end - start;
  const shapes = [];
  for (let time = Math.ceil(start / step) * step; x(time) < x(end) - 24; time += step) {
    let text = step % MINUTE ? clock(time) : clock(time).slice(0, 5);
    if (time % DAY === 0 && step >= 60 * MINUTE) text = day(time);
    shapes.push(label(x(time), baseline, text, "middle"));
  }
  return shapes;
}

/** About `count` round values between two. */
export function roundValues(low, high, count) {
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((step) => (high - low) / step <= count);
  const values = [];
  for (let index = Math.ceil(low / step); index * step <= high; index++) values.push(Number((index * step).toPrecision(10)) || 0);
  return values;
}

export function logValues(low, high) {
  const decades = Math.log10(high / low);
  if (decades < 0.7) return roundValues(low, high, 4);
  const values = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
    values.push(...(decades > 2.5 ? [1] : [1, 2, 5]).map((digit) => Number(`${digit}e${power}`)));
  }
  return values.filter((value) => value >= low && value <= high);
}

/** 2.5µ, 40k */
export function prefixed(value) {
  const prefixes = [["G", 1e9], ["M", 1e6], ["k", 1e3], ["", 0.1, 1], ["m", 1e-3], ["µ", 1e-6], ["n", 1e-9]];
  const [prefix, least, size = least] = prefixes.find(([, least]) => value >= least) ?? ["p", 1e-12];
  return value ? `${Number((value / size).toPrecision(3))}${prefix}` : "0";
}

export const valueAxis = (values, y, { left, right }, format = String) =>
  values.flatMap((value) => [
    shape("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
    label(left - 7, y(value) + 4, format(value), "end"),
  ]);

export const markTitle = (mark) => [`${clock(mark.onset_ms)} UTC`, mark.what].filter(Boolean).join(": ");

/** Shades each alarm's time between `start` and `end`. An open one runs to the end. */
export function alarmBands(marks, start, end, x, { top, bottom }) {
  return marks
    .filter((mark) => (mark.end_ms ?? end) >= start && mark.onset_ms < end)
    .map((mark) => {
      const from = x(Math.max(mark.onset_ms, start));
      const width = Math.max(x(Math.min(mark.end_ms ?? end, end)) - from, 3);
      return linked(shape("rect", { class: "band", x: from, y: top, width, height: bottom - top }), mark.id, markTitle(mark));
    });
}

/** The path around a trace's lows and highs, broken wherever they are null. */
export function outline(lows, highs, x, y) {
  const parts = [];
  let upper = [];
  let lower = [];
  for (let index = 0; index <= lows.length; index++) {
    if ((lows[index] ?? null) !== null) {
      upper.push(`${x(index).toFixed(1)},${y(highs[index]).toFixed(1)}`);
      lower.push(`${x(index).toFixed(1)},${y(lows[index]).toFixed(1)}`);
    } else if (upper.length) {
      parts.push(`M${upper.join("L")}L${lower.reverse().join("L")}Z`);
      upper = [];
      lower = [];
    }
  }
  return parts.join("");
}
