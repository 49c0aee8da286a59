// Everything from the daemon enters the page through textContent, so it can never become markup.

const TIMEOUT_MS = 5000;

export const byId = (id) => document.getElementById(id);

/** Sets the text of each descendant whose data-text is a key of `texts`. */
export function fill(node, texts) {
  for (const [key, text] of Object.entries(texts)) {
    const target = node.dataset.text === key ? node : node.querySelector(`[data-text="${key}"]`);
    if (target.textContent !== String(text)) target.textContent = text;
  }
}

/** Keeps one copy of a template for each item. Rows are reused, so focus and selection outlive a poll. */
export function syncRows(parent, template, items, keyOf, update) {
  const wanted = new Set(items.map(keyOf));
  const rows = new Map();
  for (const row of [...parent.children]) {
    if (wanted.has(row.dataset.key) && !rows.has(row.dataset.key)) rows.set(row.dataset.key, row);
    else row.remove();
  }
  items.forEach((item, index) => {
    const key = keyOf(item);
    const row = rows.get(key) ?? byId(template).content.firstElementChild.cloneNode(true);
    rows.delete(key);
    row.dataset.key = key;
    update(row, item);
    if (parent.children[index] !== row) parent.insertBefore(row, parent.children[index] ?? null);
  });
}

/** The address's fragment holds what is on show, so that any view can be linked to. */
export const chosen = (key) => new URLSearchParams(location.hash.slice(1)).get(key);

export const linkTo = (choices) => `#${new URLSearchParams(choices)}`;

/** What is on show, with some changes. Null takes a choice out; the alarm in the dialog is never carried on. */
export function linkWith(changes) {
  const choices = { ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))), alarm: null, ...changes };
  return linkTo(Object.entries(choices).filter(([, value]) => value !== null));
}

/** A row of links, one for each value that `key` may have. */
export function showChoices(parent, key, names, current) {
  syncRows(parent.querySelector(".choices"), "choice-row", Object.keys(names), String, (link, value) => {
    link.href = linkWith({ [key]: value });
    link.ariaCurrent = value === current;
    fill(link, { text: names[value] });
  });
}

export function showOptions(select, values, current) {
  syncRows(select, "option-row", values, String, (option, value) => {
    if (option.getAttribute("value") !== value) option.value = value;
    fill(option, { text: value || "Any" });
  });
  if (select.value !== current) select.value = current;
}

export const detectorAddress = (name, part, parameters = {}) =>
  `api/detectors/${encodeURIComponent(name)}/${part}?${new URLSearchParams(parameters)}`;

/** The error's message is for the visitor. */
export async function read(address) {
  const reply = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => null);
  if (!reply?.ok) throw new Error((await reply?.text()) ?? "The daemon does not answer.");
  return reply.json();
}

export const clock = (ms) => new Date(ms).toISOString().slice(11, 19);

export const day = (ms) => new Date(ms).toISOString().slice(0, 10);

export const number = (value) => (value === null ? "–" : value.toFixed(Math.abs(value) >= 100 ? 0 : 1));

export const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function age(ms) {
  const seconds = Math.abs(ms) / 1000;
  const units = [["years", 31557600], ["days", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  const count = ms / 1000 / size;
  return `${count.toFixed(Math.abs(count) < 10 ? 1 : 0)} ${unit}`;
}
