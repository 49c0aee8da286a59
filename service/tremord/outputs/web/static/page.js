// Polls the daemon, and shows its state, detectors and stations.

import { showAlarmRows, showDialog } from "./alarms.js";
import { drawChart } from "./chart.js";
import { age, byId, chosen, clock, fill, linkTo, linkWith, number, plural, read, syncRows } from "./dom.js";
import { showFamilies } from "./families.js";
import { showHistory } from "./history.js";
import { showLive } from "./live.js";
import { showSearch } from "./search.js";
import { showStation } from "./station.js";

const POLL_MS = 1000;
const MAX_TROUBLES = 4;
const MANY_DETECTORS = 8;
// Most urgent first.
const MODES = { alarm: "In alarm", blind: "Blind", warming_up: "Warming up", watching: "Watching" };
const LINKS = { seedlink: "SeedLink", mqtt: "MQTT", notify: "Notices", storage: "Storage" };
const VIEWS = {
  now: { name: "Now", show: showNow },
  station: { name: "Station", show: showStation },
  history: { name: "History", show: showHistory },
  alarms: { name: "Alarms", show: () => showSearch(overview.detectors.map((detector) => detector.name)) },
  families: { name: "Families", show: showFamilies },
};

let overview = null;
let detail = null;
let onlyMode = null;
let heardAt = null;
let firstShown = null;

const inMode = (mode) => overview.detectors.filter((detector) => detector.mode === mode);

function selected() {
  // Until the visitor chooses, stay with the detector that was most urgent on arrival.
  firstShown ??= Object.keys(MODES).flatMap(inMode)[0]?.name;
  const named = (name) => overview.detectors.find((detector) => detector.name === name);
  return (named(chosen("detector")) ?? named(firstShown) ?? overview.detectors[0])?.name;
}

function showVerdict() {
  const mode = Object.keys(MODES).find((mode) => inMode(mode).length) ?? "blind";
  const [count, total] = [inMode(mode).length, overview.detectors.length];
  let subject = `${count} of ${total} detectors are`;
  if (count === 1) subject = `${inMode(mode)[0].name} is`;
  else if (count === total) subject = total === 2 ? "Both detectors are" : `All ${total} detectors are`;
  const reduced = overview.detectors.filter((detector) => scoring(detector) && detector.is_reduced);
  const caveat = reduced.length && mode === "watching" ? ", with stations missing" : "";
  const headline = `${subject} ${MODES[mode].toLowerCase()}${caveat}`;

  const troubles = [
    ...overview.links.filter((link) => !link.ok).map((link) => `${LINKS[link.kind]} ${link.name}: ${link.detail || "down"}`),
    ...inMode("blind").map((detector) => `${detector.name} is blind: ${detector.reason}`),
  ];
  // Calm colours would hide that a connection is down, or that much of a network is.
  const isTroubled = troubles.length > 0 || reduced.length > 0;
  const depleted = overview.detectors.filter((detector) => scoring(detector) && detector.lost_stations);
  depleted.sort((one, other) => other.is_reduced - one.is_reduced);
  troubles.push(...depleted.map((detector) => `${detector.name} ${detector.lost_stations}`));
  if (troubles.length > MAX_TROUBLES) {
    const rest = troubles.splice(MAX_TROUBLES - 1);
    troubles.push(`and ${rest.length} more`);
  }
  byId("verdict").dataset.mode = isTroubled && mode !== "alarm" ? "blind" : mode;
  fill(byId("verdict"), { headline });
  syncRows(byId("troubles"), "trouble-row", troubles, String, (row, text) => fill(row, { text }));
  document.title = `${MODES[mode]} · ${overview.instance} · tremord`;
}

function showLinks() {
  syncRows(byId("links"), "link-row", overview.links, (link) => link.kind + link.name, (row, link) => {
    row.dataset.mode = link.ok ? "watching" : "alarm";
    row.title = [link.name, link.detail].filter(Boolean).join(": ");
    fill(row, { kind: LINKS[link.kind], name: link.kind === "storage" ? "" : link.name, state: link.ok ? "" : "is down" });
  });
}

function showFleet() {
  byId("fleet").hidden = overview.detectors.length < 2 || currentView() === "alarms";
  byId("fleet").classList.toggle("many", overview.detectors.length > MANY_DETECTORS);
  const modes = Object.keys(MODES).filter((mode) => inMode(mode).length || mode === onlyMode);
  syncRows(byId("modes"), "mode-row", modes, String, (button, mode) => {
    button.dataset.mode = mode;
    button.ariaPressed = mode === onlyMode;
    fill(button, { label: `${inMode(mode).length} ${MODES[mode].toLowerCase()}` });
  });

  const wanted = byId("search").value.trim().toLowerCase();
  const shown = (onlyMode ? inMode(onlyMode) : overview.detectors).filter((d) => d.name.toLowerCase().includes(wanted));
  const current = selected();
  byId("no-tiles").hidden = shown.length > 0;
  syncRows(byId("tiles"), "tile-row", shown, (detector) => detector.name, (tile, detector) => {
    tile.dataset.mode = detector.mode === "watching" && detector.is_reduced ? "blind" : detector.mode;
    tile.href = linkWith({ detector: detector.name, stream: null, family: null });
    tile.title = detector.reason || `${detector.name}: ${number(detector.statistic)} of ${number(detector.threshold)}`;
    tile.ariaCurrent = detector.name === current;
    tile.style.setProperty("--fraction", scoring(detector) ? Math.min(detector.statistic / detector.threshold, 1) : 0);
    const unused = scoring(detector) && detector.unused_channels ? ` · ${detector.unused_channels} out` : "";
    fill(tile, { name: detector.name, mode: MODES[detector.mode] + unused });
  });
}

const scoring = (detector) => ["watching", "alarm"].includes(detector.mode) && detector.threshold > 0;

function showNow() {
  const card = byId("detector");
  card.dataset.mode = detail.mode;
  fill(card, {
    name: detail.name,
    mode: MODES[detail.mode],
    reason: detail.reason,
    statistic: number(scoring(detail) ? detail.statistic : null),
    threshold: number(detail.threshold),
    stations: detail.stations_in_use,
    detectable: detail.detectable ?? "–",
    time: detail.time_ms === null ? "–" : clock(detail.time_ms),
    lag: detail.time_ms === null ? "" : relative(overview.now_ms - detail.time_ms),
  });
  drawChart(byId("chart"), detail.history, overview.alarms.filter((alarm) => alarm.detector === detail.name));
  showStations(detail.channels);
  showLive(detail);
  byId("no-alarms").hidden = overview.alarms.length > 0;
  showAlarmRows(byId("alarms"), overview.alarms);
}

const relative = (ms) => (ms >= 0 ? `${age(ms)} ago` : `${age(-ms)} ahead`);

function showStations(channels) {
  const inUse = channels.filter((channel) => channel.in_use).length;
  const count = channels.length ? `${inUse} of ${plural(channels.length, "channel")} in use` : "No data has come yet";
  fill(byId("stations"), { count });
  const unusedFirst = [...channels].sort((a, b) => a.in_use - b.in_use || a.stream.localeCompare(b.stream));
  syncRows(byId("channels"), "channel-row", unusedFirst, (channel) => channel.stream, (row, channel) => {
    row.dataset.mode = channel.in_use ? "watching" : "blind";
    row.style.setProperty("--fraction", channel.in_use ? Math.min(Math.abs(channel.weight), 1) : 0);
    row.querySelector("a").href = linkWith({ view: "station", stream: channel.stream });
    fill(row, {
      stream: channel.stream,
      state: channel.in_use ? "" : "unused",
      rate: `${Number(channel.rate_hz.toPrecision(5))} Hz`,
      latency: age(overview.now_ms - channel.newest_ns / 1e6),
      gaps: channel.gaps,
      delay: channel.in_use && channel.delay_s !== null ? `${channel.delay_s.toFixed(2)} s` : "–",
      weight: channel.in_use && channel.weight !== null ? channel.weight.toFixed(2) : "–",
    });
  });
}

const currentView = () => (Object.hasOwn(VIEWS, chosen("view")) ? chosen("view") : "now");

function showView() {
  const current = currentView();
  syncRows(byId("views"), "choice-row", Object.keys(VIEWS), String, (link, view) => {
    link.href = linkTo({ view, detector: selected() ?? "" });
    link.ariaCurrent = view === current;
    fill(link, { text: VIEWS[view].name });
  });
  for (const part of document.querySelectorAll("[data-view]")) part.hidden = part.dataset.view !== current || detail === null;
  if (detail !== null) VIEWS[current].show(detail);
}

function show() {
  if (overview === null) return;
  byId("instance").textContent = overview.instance;
  byId("version").textContent = `tremord ${overview.version}`;
  if (byId("lost").hidden) showVerdict();
  showLinks();
  showFleet();
  showView();
  showDialog(overview.alarms);
}

function showLost() {
  const since = heardAt === null ? "" : ` since ${clock(heardAt)} UTC (${age(Date.now() - heardAt)})`;
  byId("lost").textContent = `No answer from the daemon${since}. What you see is out of date. Still trying.`;
  byId("lost").hidden = false;
  byId("verdict").dataset.mode = "lost";
  byId("troubles").replaceChildren();
  fill(byId("verdict"), { headline: "State unknown" });
  document.title = "No connection · tremord";
}

async function refresh() {
  try {
    overview = await read("api/overview");
    const name = selected();
    const fresh = name ? await read(`api/detectors/${encodeURIComponent(name)}`) : null;
    if (name === selected()) detail = fresh;
  } catch {
    showLost();
    return;
  }
  heardAt = Date.now();
  byId("lost").hidden = true;
  show();
}

for (const holder of document.querySelectorAll("[data-copy]")) holder.append(byId(holder.dataset.copy).content.cloneNode(true));
byId("modes").addEventListener("click", (event) => {
  const mode = event.target.closest("button")?.dataset.mode;
  if (!mode) return;
  onlyMode = mode === onlyMode ? null : mode;
  show();
});
byId("search").addEventListener("input", show);
addEventListener("resize", show);
addEventListener("hashchange", () => {
  show();
  refresh();
});

async function poll() {
  try {
    await refresh();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}
poll();
