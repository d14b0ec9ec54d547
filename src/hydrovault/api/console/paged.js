// A list that is shown a page at a time. Its filters and its page are in the view's address.

import { address, json } from "./api.js";
import { button, el, fill, reporting } from "./dom.js";

export class PagedList {
  #earlier = new Map();
  #page = null;
  #url;
  #reads = 0;
  #body = el("div");
  #errors = el("div");
  #back = button("Previous", () => this.view.change({ cursor: this.#earlier.get(this.view.query.cursor) }));
  #forward = button("Next", () => {
    this.#earlier.set(this.#page.next, this.view.query.cursor);
    this.view.change({ cursor: this.#page.next });
    this.element.scrollIntoView();
  });
  #buttons = el("div", { class: "row", hidden: true }, this.#back, this.#forward);
  element = el("div", { class: "stack" }, this.#errors, this.#body, this.#buttons);

  /** `filters` are the parameters that the address hands on to the route. */
  constructor(view, parts, { limit, filters = [], render }) {
    Object.assign(this, { view, parts, limit, filters, render });
    view.onChange(() => this.#address() !== this.#url && this.show());
  }

  /** Makes a control one of the filters. */
  bind(name, control) {
    return this.view.bind(name, control, { cursor: null });
  }

  /** Reads the page, and tells in its place why that failed. */
  show() {
    return reporting(this.#errors, () =>
      this.refresh().catch((error) => {
        [this.#page, this.#buttons.hidden] = [null, true];
        fill(this.#body);
        throw error;
      }));
  }

  async refresh() {
    const [read, { cursor }] = [++this.#reads, this.view.query];
    const page = await json((this.#url = this.#address()), { signal: this.view.signal });
    if (read !== this.#reads) return;
    if (!page.items.length || JSON.stringify(page) !== JSON.stringify(this.#page)) fill(this.#body, this.render(page.items));
    this.#page = page;
    this.#back.textContent = !cursor || this.#earlier.has(cursor) ? "Previous" : "First page";
    [this.#back.disabled, this.#forward.disabled] = [!cursor, !page.next];
    this.#buttons.hidden = !cursor && !page.next;
  }

  #address() {
    return address(this.parts, { ...this.view.pick([...this.filters, "cursor"]), limit: this.limit });
  }
}
