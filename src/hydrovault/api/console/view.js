// What a view shows is all in its address. So any view can be shared, and Back undoes a change.

const TYPING_MS = 250;

export function linkTo(parts, query = {}) {
  const search = searchText(query);
  return `#/${parts.map(encodeURIComponent).join("/")}${search && `?${search}`}`;
}

/** Leaves out what is empty, and keeps times and lists readable. */
export function searchText(query) {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  return new URLSearchParams(given).toString().replaceAll("%3A", ":").replaceAll("%2C", ",");
}

export const currentPath = () => location.hash.slice(2).split("?")[0];

export class View {
  #leaving = new AbortController();
  #listeners = [];
  path = currentPath();
  /** Ends the view's work when it is left. */
  signal = this.#leaving.signal;

  get id() {
    return decodeURIComponent(this.path.split("/")[1] ?? "");
  }

  get query() {
    return Object.fromEntries(new URLSearchParams(location.hash.replace(/^[^?]*/, "")));
  }

  /** Those of the address's parameters that have one of some names. */
  pick(names) {
    return Object.fromEntries(Object.entries(this.query).filter(([name]) => names.includes(name)));
  }

  /** Changes some parameters. Null removes one. With `replace`, Back does not stop at the change. */
  change(changes, { replace = false } = {}) {
    const search = searchText({ ...this.query, ...changes });
    if (this.signal.aborted || search === searchText(this.query)) return;
    history[replace ? "replaceState" : "pushState"](null, "", `#/${this.path}${search && `?${search}`}`);
    this.changed();
  }

  onChange(listener) {
    this.#listeners.push(listener);
  }

  changed() {
    for (const listener of this.#listeners) listener();
  }

  /** Ties a control to a parameter. Its first value is the default, which the address leaves out. */
  bind(name, control, alongside = {}) {
    const usual = control.value;
    const write = (options) =>
      this.change({ ...alongside, [name]: control.value === usual ? null : control.value }, options);
    let shown;
    const read = () => {
      const value = this.query[name] ?? usual;
      // Only a new value replaces what is being typed.
      if (value !== shown && value !== control.value) control.value = value;
      shown = value;
    };
    let timer;
    control.addEventListener("change", () => write());
    if (control.type === "search") {
      control.addEventListener("input", () => {
        clearTimeout(timer);
        timer = setTimeout(() => write({ replace: name in this.query }), TYPING_MS);
      });
    }
    this.onChange(read);
    read();
    return control;
  }

  leave() {
    this.#leaving.abort();
  }
}
