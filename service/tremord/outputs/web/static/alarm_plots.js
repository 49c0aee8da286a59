// Alarms over a period: their rate, their sizes and their places. The history and a family share these.

import { age, clock, day, fill, plural, syncRows } from "./dom.js";
import { frameOf, label, linked, logValues, prefixed, roundValues, sayInPlot, scale, shape, timeAxis, titled, valueAxis } from "./plot.js";

const KINDS = ["earthquake", "distant", "tremor", "rise", "glitch", "unknown", "open"];
const KM_PER_DEGREE = 111.2;

const total = (rows) => rows.reduce((sum, row) => sum + row[2], 0);
const least = (values) => values.reduce((one, other) => Math.min(one, other));
const most = (values) => values.reduce((one, other) => Math.max(one, other));

/** A cell stands for all the alarms that would cover each other, and grows with their number. */
function dot([, , alarms, id, kind], cx, cy) {
  const circle = shape("circle", { class: "event", "data-kind": kind ?? "open", cx, cy, r: 3 + Math.log10(alarms) * 1.5 });
  return linked(circle, id, alarms > 1 ? `${alarms} alarms; the largest is ${id}` : id);
}

function drawRate(figure, { counts, bar_ms, start_ms, end_ms }) {
  const svg = figure.querySelector("svg");
  const ofKind = (kind) => counts.filter((count) => (count[1] ?? "open") === kind);
  const kinds = KINDS.filter((kind) => ofKind(kind).length);
  fill(figure, { caption: `Alarms per ${age(bar_ms).replace(".0", "")}` });
  syncRows(figure.querySelector(".legend"), "legend-row", kinds, String, (row, kind) => {
    row.dataset.kind = kind;
    fill(row, { text: `${total(ofKind(kind)).toLocaleString("en")} ${kind}` });
  });
  if (!counts.length) return sayInPlot(svg, "No alarms in this period");
  const heights = new Map();
  const bars = kinds.flatMap(ofKind).map(([time, kind, alarms]) => {
    const below = heights.get(time) ?? 0;
    heights.set(time, below + alarms);
    return { time, kind: kind ?? "open", alarms, below };
  });
  const frame = frameOf(svg);
  const top = most([...heights.values()]);
  const x = scale(start_ms, end_ms, frame.left, frame.right);
  const y = scale(0, top, frame.bottom, frame.top);
  svg.replaceChildren(
    ...valueAxis(roundValues(0, top, 4).filter(Number.isInteger), y, frame, prefixed),
    ...timeAxis(start_ms, end_ms, x, frame.bottom + 19),
    ...bars.map(({ time, kind, alarms, below }) => {
      const left = x(Math.max(time, start_ms));
      const width = Math.max(x(Math.min(time + bar_ms, end_ms)) - left - 1, 1);
      const bar = shape("rect", { "data-kind": kind, x: left, width, y: y(below + alarms), height: y(below) - y(below + alarms) });
      return titled(bar, `${day(time)} ${clock(time)}: ${alarms} ${kind}`);
    }),
  );
}

function drawSizes(figure, cells, { start_ms, end_ms }, isLog) {
  const svg = figure.querySelector("svg");
  const frame = frameOf(svg);
  const warp = isLog ? Math.log10 : Number;
  const values = cells.map((cell) => warp(cell[1]));
  const low = least(values) - 0.2;
  const high = most(values) + 0.2;
  const x = scale(start_ms, end_ms, frame.left, frame.right);
  const y = (value) => scale(low, high, frame.bottom, frame.top)(warp(value));
  svg.replaceChildren(
    ...(isLog ? valueAxis(logValues(10 ** low, 10 ** high), y, frame, prefixed) : valueAxis(roundValues(low, high, 5), y, frame)),
    ...timeAxis(start_ms, end_ms, x, frame.bottom + 19),
    ...cells.map((cell) => dot(cell, x(cell[0]), y(cell[1]))),
  );
}

/** A name that would cover another name or a station is left to the tooltip. */
function drawStations(stations) {
  const taken = stations.map(({ x, y }) => ({ x, y: y + 2, half: 6 }));
  return stations.flatMap(({ name, x, y }) => {
    const code = name.split(".").at(-1);
    const spots = [17, -12].map((below) => ({ x, y: y + below, half: 4 * code.length }));
    const isClear = (spot) => taken.every((other) => Math.abs(other.x - spot.x) > other.half + spot.half || Math.abs(other.y - spot.y) > 11);
    const spot = spots.find(isClear);
    const triangle = titled(shape("path", { class: "station", d: `M${x},${y - 7}l6,11h-12Z` }), name);
    if (!spot) return [triangle];
    taken.push(spot);
    return [triangle, label(spot.x, spot.y, code, "middle", { class: "halo small" })];
  });
}

function drawMap(figure, { stations, epicentres, is_geographic }) {
  const svg = figure.querySelector("svg");
  const places = [...stations.map((station) => station.slice(1)), ...epicentres];
  if (!places.length) return sayInPlot(svg, "A map needs an inventory with coordinates");
  // Longitudes are counted from the first place, so that a network on the date line stays in one piece.
  const unwrap = (east) => (is_geographic ? east - 360 * Math.round((east - places[0][0]) / 360) : east);
  const easts = places.map((place) => unwrap(place[0]));
  const norths = places.map((place) => place[1]);
  const east = (least(easts) + most(easts)) / 2;
  const north = (least(norths) + most(norths)) / 2;
  const northKm = is_geographic ? KM_PER_DEGREE : 1;
  const eastKm = is_geographic ? KM_PER_DEGREE * Math.max(Math.cos((north * Math.PI) / 180), 0.01) : 1;
  const frame = frameOf(svg, { left: 56 });
  const width = frame.right - frame.left;
  const height = frame.bottom - frame.top;
  const kmPerPixel = 1.25 * Math.max(((most(easts) - least(easts)) * eastKm) / width, ((most(norths) - least(norths)) * northKm) / height, 1e-5);
  const halfEast = (kmPerPixel * width) / 2 / eastKm;
  const halfNorth = (kmPerPixel * height) / 2 / northKm;
  const x = (value) => scale(east - halfEast, east + halfEast, frame.left, frame.right)(unwrap(value));
  const y = scale(north - halfNorth, north + halfNorth, frame.bottom, frame.top);
  const withUnit = (value) => `${value}${is_geographic ? "°" : " km"}`;
  const barKm = roundValues(0, (kmPerPixel * width) / 2, 3)[1];
  svg.replaceChildren(
    ...valueAxis(roundValues(north - halfNorth, north + halfNorth, 6), y, frame, withUnit),
    ...roundValues(east - 0.9 * halfEast, east + 0.9 * halfEast, width / 80).flatMap((value) => [
      shape("line", { class: "grid", x1: x(value), x2: x(value), y1: frame.top, y2: frame.bottom }),
      label(x(value), frame.bottom + 19, withUnit(value), "middle"),
    ]),
    ...epicentres.map((cell) => dot(cell, x(cell[0]), y(cell[1]))),
    ...drawStations(stations.map(([name, east, north]) => ({ name, x: x(east), y: y(north) }))),
    shape("path", { class: "scale", d: `M${frame.left + 8},${frame.bottom - 12}v5h${barKm / kmPerPixel}v-5` }),
    label(frame.left + 12, frame.bottom - 13, `${barKm} km`, "start", { class: "halo" }),
  );
}

/** `holder` has a copy of the template "alarm-plots". */
export function drawAlarmPlots(holder, data) {
  const part = (name) => holder.querySelector(`[data-plot="${name}"]`);
  const share = (cells) => `${total(cells).toLocaleString("en")} of ${plural(total(data.counts), "alarm")}`;
  part("magnitudes").hidden = !data.magnitudes.length;
  part("amplitudes").hidden = !data.amplitudes.length;
  drawRate(part("rate"), data);
  if (data.magnitudes.length) drawSizes(part("magnitudes"), data.magnitudes, data, false);
  if (data.amplitudes.length) drawSizes(part("amplitudes"), data.amplitudes, data, true);
  drawMap(part("map"), data.map);
  fill(part("magnitudes"), { caption: `Magnitude (ML), of ${share(data.magnitudes)}` });
  fill(part("amplitudes"), { caption: `Amplitude (${data.unit}), of ${share(data.amplitudes)}` });
  fill(part("map"), { caption: `Epicentres, of ${share(data.map.epicentres)}` });
}
