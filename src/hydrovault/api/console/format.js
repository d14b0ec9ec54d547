// Numbers and times for people.

export function bytes(count) {
  const units = ["B", "kB", "MB", "GB", "TB", "PB"];
  const power = Math.min(Math.floor(Math.log10(Math.max(1, count)) / 3), units.length - 1);
  return `${(count / 1000 ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}

export function duration(seconds) {
  const long = [[31_557_600, "years"], [86_400, "days"], [3600, "h"], [60, "min"]];
  const short = [[1, "s"], [1e-3, "ms"], [1e-6, "µs"]];
  const [size, unit] =
    long.find(([each]) => seconds >= 2 * each) ?? short.find(([each]) => seconds >= each) ?? [1e-9, "ns"];
  return `${Number((seconds / size).toPrecision(3))} ${unit}`;
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const moment = (text) => text && text.slice(0, 19).replace("T", " ");

export const minute = (text) => moment(text).slice(0, 16);

export const percent = (share) => `${(100 * share).toFixed(1)}%`;

export const hertz = (hz) => (hz < 1000 ? `${hz} Hz` : `${Number((hz / 1000).toPrecision(7))} kHz`);

/** `sides` are the letters for a positive and a negative angle. */
export function degrees(angle, sides) {
  const size = Number(Math.abs(angle).toFixed(5));
  return `${size}°${size % 180 ? sides[angle > 0 ? 0 : 1] : ""}`;
}

export const position = ([latitude, longitude]) => `${degrees(latitude, "NS")}, ${degrees(longitude, "EW")}`;

export const place = (location) => `${location.store}:${location.prefix || "/"}`;

// A sonar stream's id ends as its files do, unless a user chose it.
const SONARS = [
  [/\.(kmall|kmwcd|all|wcd|gsf|s7k)$/, "Multibeam pings"],
  [/\.(raw|hac)$/, "Echosounder pings"],
  [/\.(bot|out)$/, "Bottom detections"],
  [/\.idx$/, "An index of pings"],
];

export function signal({ id, rate_hz: rate, channels, sample_type: type }) {
  if (!rate) return SONARS.find(([end]) => end.test(id))?.[1] ?? "Sonar pings";
  return `${counted(channels, "channel")}, ${hertz(rate)}, ${type}`;
}

export const hasPicture = ({ id, kind }) => kind === "audio" || !/\.(bot|out|idx)$/.test(id);

/** Of a job, or of one of its items. Only compressing and restoring turn one size into another. */
export function sizes(operation, { bytes_in: before, bytes_out: after }) {
  if (!before) return null;
  return after && ["compress", "decompress"].includes(operation) ? `${bytes(before)} → ${bytes(after)}` : bytes(before);
}

export function saving({ operation, bytes_in: before, bytes_out: after }) {
  if (operation !== "compress" || !before || !after) return null;
  return after < before ? percent(1 - after / before) : "none";
}
