// Times as BigInt nanoseconds since 1970, since a Date would lose a sample's place.

export const SECOND = 1_000_000_000n;

const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:\.(\d{1,9}))?)?)? ?(Z|[+-]\d\d:\d\d)?$/;
const STEPS = [
  ...[1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8].map(BigInt),
  ...[1n, 10n, 60n, 600n, 3600n, 86_400n].map((count) => count * SECOND),
];

export function parseTime(text) {
  const [, date, clock = "00:00", second = ":00", fraction = "", zone = "Z"] = ISO.exec(text.trim()) ?? [];
  const milliseconds = Date.parse(`${date}T${clock}${second}${zone}`);
  // Date.parse takes the 30th of February for a day in March.
  if (!date || Number.isNaN(milliseconds) || new Date(date).toISOString().slice(0, 10) !== date) {
    throw new Error(`"${text}" is not a time. Write it as 2024-06-01T12:00:00Z.`);
  }
  return BigInt(milliseconds) * 1_000_000n + BigInt(fraction.padEnd(9, "0"));
}

export function formatTime(time) {
  const rest = remainder(time, SECOND);
  const whole = new Date(Number((time - rest) / 1_000_000n)).toISOString().slice(0, 19);
  return `${whole}${`.${String(rest).padStart(9, "0")}`.replace(/\.?0*$/, "")}Z`;
}

const remainder = (time, step) => ((time % step) + step) % step;

export const parseRange = ({ start, end }) => ({ start: parseTime(start), end: parseTime(end) });

export const formatRange = ({ start, end }) => ({ start: formatTime(start), end: formatTime(end) });

export const seconds = ({ start, end }) => Number(end - start) / 1e9;

/** How far along a range a time lies, from 0 to 1. */
export const shareOf = (range, time) => Number(time - range.start) / Number(range.end - range.start);

/** The part of a range between two shares of it, on round times that are finer than a pixel. */
export function partOf(range, first, last) {
  const length = range.end - range.start;
  const step = STEPS.findLast((each) => each * 500n <= length) ?? 1n;
  const [start, end] = [first, last].map((share) => {
    if (share === 0 || share === 1) return share ? range.end : range.start;
    const time = range.start + BigInt(Math.round(Number(length) * share));
    return time - remainder(time, step);
  });
  return { start, end: end > start ? end : start + step };
}
