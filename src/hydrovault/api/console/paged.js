// A list that is shown a page at a time, and can be read again without losing that page.

import { address, json } from "./api.js";
import { button, el, fill, reporting } from "./dom.js";

export class PagedList {
  #cursors = [null];
  #page = null;
  #query = {};
  #reads = 0;
  #body = el("div");
  #errors = el("div");
  #back = button("Previous", () => this.#turn(this.#cursors.slice(0, -1)));
  #forward = button("Next", () => this.#turn([...this.#cursors, this.#page.next]));
  #buttons = el("div", { class: "row" }, this.#back, this.#forward);
  element = el("div", { class: "stack" }, this.#body, this.#errors, this.#buttons);

  constructor(parts, { limit, signal, render }) {
    Object.assign(this, { parts, limit, signal, render });
  }

  async refresh() {
    const read = ++this.#reads;
    const query = { ...this.#query, cursor: this.#cursors.at(-1), limit: this.limit };
    const page = await json(address(this.parts, query), { signal: this.signal });
    if (read !== this.#reads) return;
    if (JSON.stringify(page) !== JSON.stringify(this.#page)) fill(this.#body, this.render(page.items));
    this.#page = page;
    this.#back.disabled = this.#cursors.length === 1;
    this.#forward.disabled = !page.next;
    this.#buttons.hidden = this.#back.disabled && this.#forward.disabled;
  }

  filter(query) {
    this.#query = query;
    return this.#turn([null]);
  }

  #turn(cursors) {
    this.#cursors = cursors;
    return reporting(this.#errors, () => this.refresh());
  }
}
