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

export const place = (location) => `${location.store}:${location.prefix || "/"}`;

export function signal({ rate_hz: rate, channels, sample_type: type }) {
  if (!rate) return "Sonar pings";
  return `${counted(channels, "channel")}, ${rate < 1000 ? `${rate} Hz` : `${rate / 1000} kHz`}, ${type}`;
}

export function sizes({ bytes_in: before, bytes_out: after }) {
  if (!before) return null;
  return after ? `${bytes(before)} → ${bytes(after)}` : bytes(before);
}

export function saving({ operation, bytes_in: before, bytes_out: after }) {
  if (operation !== "compress" || !before || !after) return null;
  return after < before ? `${(100 * (1 - after / before)).toFixed(1)}%` : "none";
}
