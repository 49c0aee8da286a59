// The stored alarms, filtered and a page at a time.

import { showAlarmRows } from "./alarms.js";
import { byId, chosen, fill, linkWith, plural, showOptions } from "./dom.js";
import { Panel } from "./panel.js";

const card = byId("found");
const form = byId("filters");
const fields = [...form.elements].filter((field) => field.name);
// `detector` in the page's address is the one on show, and the search may be of all.
const keyOf = (field) => (field.name === "detector" ? "of" : field.name);
let shownFilters = null;

const panel = new Panel(card, 5000, ({ alarms, total, skipped, older }) => {
  showAlarmRows(byId("results"), alarms);
  fill(card, { count: alarms.length ? `${skipped + 1}–${skipped + alarms.length} of ${plural(total, "alarm")}` : "No stored alarm matches." });
  byId("newest").hidden = !chosen("before");
  byId("newest").href = linkWith({ before: null });
  byId("older").hidden = !older;
  byId("older").href = linkWith({ before: older });
});

export function showSearch(names) {
  const filters = Object.fromEntries(fields.map((field) => [field.name, chosen(keyOf(field)) ?? ""]));
  // Only when the address has changed, or a poll would undo what is being typed.
  if (JSON.stringify([filters, names]) !== shownFilters) {
    shownFilters = JSON.stringify([filters, names]);
    showOptions(form.elements.detector, [...new Set(["", ...names, filters.detector])], "");
    for (const field of fields) field.value = filters[field.name];
  }
  panel.show(`api/alarms?${new URLSearchParams({ ...filters, before: chosen("before") ?? "" })}`);
}

function search(event) {
  event.preventDefault();
  const filters = Object.fromEntries(fields.map((field) => [keyOf(field), field.value || null]));
  location.assign(linkWith({ ...filters, before: null }));
}

form.addEventListener("change", search);
form.addEventListener("submit", search);
