// Where the streams lie, on a plain grid of degrees. Choosing a group of them narrows the list.

import { button, card, el, fill, svg } from "./dom.js";
import { counted, degrees } from "./format.js";
import { linkTo } from "./view.js";

const [WIDTH, HEIGHT] = [380, 300];
const GROUP_PX = 22;
const NAMED_MARKERS = 6;
const LAND_UNITS = 50;
// The least height of the map in degrees: to show where on Earth, and to tell moorings apart.
const [OVERVIEW_DEGREES, CLOSE_DEGREES] = [16, 0.004];
// Closer than this the coast is too coarse, and would put hydrophones on land.
const COAST_DEGREES = 3;
const GRID_DEGREES = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 90];

let outline;
const land = () =>
  (outline ??= fetch("console/land.svg")
    .then((response) => response.text())
    .then((text) => /\sd="([^"]*)"/.exec(text)[1])
    .catch(() => ""));

export class PositionMap {
  #streams;
  #drawing = el("div");
  #caption = el("p", { class: "hint" });
  #widen = button("Everywhere", () => this.view.change({ bbox: null, page: null }));
  element = card(el("div", { class: "row spread" }, el("h2", {}, "Positions"), this.#widen), this.#drawing, this.#caption);

  constructor(view) {
    this.view = view;
    this.element.hidden = true;
  }

  show(streams) {
    if (streams === this.#streams) return;
    this.#streams = streams;
    const points = unwrapped(streams.filter((stream) => stream.position));
    const isNarrowed = "bbox" in this.view.query;
    [this.element.hidden, this.#widen.hidden] = [!points.length, !isNarrowed];
    if (!points.length) return;
    const frame = frameAround(points, isNarrowed);
    const hasCoast = HEIGHT / frame.upPx >= COAST_DEGREES;
    const markers = groups(points, frame);
    fill(this.#drawing,
      svg("svg", { class: "map", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "group", "aria-label": "Map" },
        hasCoast && coast(frame),
        grid(frame),
        markers.map((group) => this.#marker(group, isNarrowed && markers.length <= NAMED_MARKERS))));
    const unplaced = streams.length - points.length;
    fill(this.#caption,
      unplaced > 0 && `${counted(unplaced, "stream")} with no position ${unplaced === 1 ? "is" : "are"} not shown. `,
      hasCoast ? "The coast is from Natural Earth." : "No coast is drawn at this scale.");
  }

  #marker({ x, y, members }, isNamed) {
    const isOne = members.length === 1;
    const href = isOne
      ? linkTo(["streams", members[0].id])
      : linkTo(["streams"], { ...this.view.pick(["q", "kind", "start", "end"]), bbox: boxAround(members) });
    return svg("a", { href, class: "marker" },
      svg("title", {}, isOne ? members[0].id : counted(members.length, "stream")),
      svg("circle", { cx: x, cy: y, r: isOne ? 6.5 : 10.5 }),
      isOne && isNamed &&
        svg("text", { x, y: y + 19, class: "id", "text-anchor": x < WIDTH / 2 ? "start" : "end" }, members[0].id),
      !isOne && svg("text", { x, y, class: "count" }, members.length > 99 ? "99+" : String(members.length)));
  }
}

/** Longitudes go on past 180°, so that the map is cut where it is emptiest. */
function unwrapped(streams) {
  const points = streams.map(({ id, position: [north, east] }) => ({ id, north, east })).sort((a, b) => a.east - b.east);
  const gaps = points.map((point, at) => point.east - (at ? points[at - 1].east : points.at(-1).east - 360));
  const first = gaps.reduce((widest, gap, at) => (gap > gaps[widest] ? at : widest), 0);
  return points.map((point, at) => (at < first ? { ...point, east: point.east + 360 } : point));
}

const ends = (points, name) =>
  points.reduce(([low, high], point) => [Math.min(low, point[name]), Math.max(high, point[name])], [Infinity, -Infinity]);

const wrapped = (east) => (east > 180 ? east - 360 : east < -180 ? east + 360 : east);

function boxAround(points) {
  const [[west, east], [south, north], margin] = [ends(points, "east"), ends(points, "north"), 1e-5];
  const sides = [wrapped(west - margin), Math.max(south - margin, -90), wrapped(east + margin), Math.min(north + margin, 90)];
  return sides.map((side) => Number(side.toFixed(5))).join(",");
}

/** The map's middle, and its pixels for each degree. Shapes are true at the middle. */
function frameAround(points, isNarrowed) {
  const [[west, east], [south, north]] = [ends(points, "east"), ends(points, "north")];
  const squeeze = Math.max(Math.cos(((south + north) * Math.PI) / 360), 0.2);
  const needed = 1.45 * Math.max(north - south, ((east - west) * squeeze * HEIGHT) / WIDTH);
  const upPx = HEIGHT / Math.max(needed, isNarrowed && needed > 0 ? CLOSE_DEGREES : OVERVIEW_DEGREES);
  const [acrossPx, middleEast, middleNorth] = [Math.max(upPx * squeeze, WIDTH / 400), (west + east) / 2, (south + north) / 2];
  const x = (longitude) => WIDTH / 2 + (longitude - middleEast) * acrossPx;
  const y = (latitude) => HEIGHT / 2 - (latitude - middleNorth) * upPx;
  return { x, y, acrossPx, upPx, middleEast, middleNorth };
}

function groups(points, frame) {
  const found = [];
  for (const point of points) {
    const [x, y] = [frame.x(point.east), frame.y(point.north)];
    const near = found.find((group) => Math.hypot(group.x - x, group.y - y) < GROUP_PX);
    if (near) near.members.push(point);
    else found.push({ x, y, members: [point] });
  }
  return found;
}

function coast({ x, y, acrossPx, upPx }) {
  const scale = `scale(${acrossPx / LAND_UNITS} ${upPx / LAND_UNITS})`;
  const worlds = [-360, 0, 360].map((east) =>
    svg("path", { class: "land", transform: `translate(${x(east)} ${y(0)}) ${scale}` }));
  land().then((path) => worlds.forEach((world) => world.setAttribute("d", path)));
  return worlds;
}

function grid({ x, y, acrossPx, upPx, middleEast, middleNorth }) {
  function lines(middle, px, lengthPx, apartPx) {
    const step = GRID_DEGREES.find((each) => each * px >= apartPx) ?? GRID_DEGREES.at(-1);
    const [first, last] = [Math.ceil((middle - lengthPx / 2 / px) / step), Math.floor((middle + lengthPx / 2 / px) / step)];
    return Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
  }
  const meridians = lines(middleEast, acrossPx, WIDTH, 70).map((east) => [
    svg("path", { d: `M${x(east)} 0V${HEIGHT}` }),
    x(east) < WIDTH - 45 && svg("text", { x: x(east) + 3, y: HEIGHT - 5 }, degrees(wrapped(east), "EW")),
  ]);
  const parallels = lines(middleNorth, upPx, HEIGHT, 45).filter((north) => Math.abs(north) <= 90).map((north) => [
    svg("path", { d: `M0 ${y(north)}H${WIDTH}` }),
    y(north) > 15 && y(north) < HEIGHT - 15 && svg("text", { x: 4, y: y(north) - 3 }, degrees(north, "NS")),
  ]);
  return svg("g", { class: "grid" }, meridians, parallels);
}
