// A card whose data comes from an address of its own, and only while the card is on show.

import { fill, read } from "./dom.js";

const RETRY_MS = 3000;

export class Panel {
  #card; #draw; #everyMs;
  #address = null;
  #data = null;
  #drawnWidth = null;
  #dueAt = 0;

  /** The card has a [data-text="problem"], and a .content that is hidden while there is nothing to draw. */
  constructor(card, everyMs, draw) {
    this.#card = card;
    this.#everyMs = everyMs;
    this.#draw = draw;
  }

  show(address) {
    if (address !== this.#address) {
      this.#address = address;
      this.#dueAt = 0;
      this.#card.ariaBusy = true;
    }
    if (this.#data && this.#card.clientWidth !== this.#drawnWidth) this.redraw();
    if (Date.now() >= this.#dueAt && !document.hidden) this.#load(address);
  }

  redraw() {
    // A hidden card has no size to draw in. It is drawn when it is next shown.
    this.#drawnWidth = this.#card.clientWidth;
    if (this.#data && this.#drawnWidth) this.#draw(this.#data);
  }

  async #load(address) {
    this.#dueAt = Infinity;
    let data = null;
    let problem = "";
    try {
      data = await read(address);
    } catch (error) {
      problem = error.message;
    }
    if (address !== this.#address) return;
    this.#data = data;
    this.#dueAt = Date.now() + (data ? this.#everyMs : RETRY_MS);
    this.#card.ariaBusy = false;
    this.#card.querySelector(".content").hidden = !data;
    fill(this.#card, { problem });
    this.redraw();
  }
}
