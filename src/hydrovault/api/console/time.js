// Times as BigInt nanoseconds since 1970, since a Date would lose a sample's place.

export const SECOND = 1_000_000_000n;

const DAY_MS = 86_400_000;
const [FIRST_YEAR, LAST_YEAR] = [1678, 2261];

// These are the forms of the service's times.py, which explains them.
const TIME = new RegExp(
  String.raw`^(?<year>\d{4})-?` +
    String.raw`(?:(?<month>\d\d)-?(?<day>\d\d)|(?<ordinal>\d{3})|W(?<week>\d\d)-?(?<weekday>\d))` +
    String.raw`(?:[T _](?<hour>\d\d)(?::?(?<minute>\d\d)(?::?(?<second>\d\d)(?:[.,](?<fraction>\d{1,9}))?)?)?` +
    String.raw`(?: ?(?:Z|UTC|GMT)| ?(?<sign>[-+ ])(?<zoneHour>\d\d)(?::?(?<zoneMinute>\d\d))?)?)?$`,
  "i",
);
const COMPACT = /^(\d{8})[-.]?(\d{6})(?!\d)/;
const HYPHENATED = /([T _]\d\d)-(\d\d)-(\d\d)/gi;
const AMBIGUOUS = /_\d\d(?:-|(?::?\d\d)? )\d\d$/i;
const STEPS = [
  ...[1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8].map(BigInt),
  ...[1n, 10n, 60n, 600n, 3600n, 86_400n].map((count) => count * SECOND),
];

export function parseTime(text) {
  const refusal = (problem) => new Error(`"${text}" ${problem}. Write it as 2024-06-01T12:00:00Z.`);
  const plain = text.trim().replace(COMPACT, "$1T$2").replace(HYPHENATED, "$1:$2:$3");
  const fields = TIME.exec(plain)?.groups;
  if (!fields) throw refusal("is not a time with a full date");
  if (AMBIGUOUS.test(plain)) {
    throw refusal(`is ambiguous, since its last ${plain.slice(-2)} could be a zone or a part of the time`);
  }
  if (fields.year < FIRST_YEAR || fields.year > LAST_YEAR) {
    throw refusal(`is outside the years ${FIRST_YEAR} to ${LAST_YEAR}`);
  }
  const milliseconds = momentMs(fields);
  if (Number.isNaN(milliseconds)) throw refusal("is not a time, since it is not a real moment");
  return BigInt(milliseconds) * 1_000_000n + BigInt((fields.fraction ?? "").padEnd(9, "0"));
}

/** The whole seconds of a time, in milliseconds since 1970, or NaN if there is no such moment. */
function momentMs(fields) {
  const names = ["hour", "minute", "second", "fraction", "zoneHour", "zoneMinute"];
  const [hour, minute, second, fraction, zoneHour, zoneMinute] = names.map((name) => Number(fields[name] ?? 0));
  const clock = ((hour * 60 + minute) * 60 + second) * 1000;
  const moment = dayMs(fields) + clock - (fields.sign === "-" ? -1 : 1) * (zoneHour * 60 + zoneMinute) * 60_000;
  const lastSecond = moment % DAY_MS === 0 ? 60 : 59;
  const isClock = minute <= 59 && second <= lastSecond && (hour <= 23 || (clock === DAY_MS && !fraction));
  return isClock && zoneHour <= 23 && zoneMinute <= 59 ? moment : NaN;
}

// Date.UTC takes the 30th of February for a day in March, so each form checks where it landed.
function dayMs({ year, month, day, ordinal, week, weekday }) {
  const isInYear = (moment) => new Date(moment).getUTCFullYear() === Number(year);
  if (month) {
    const moment = Date.UTC(year, month - 1, day);
    return isInYear(moment) && new Date(moment).getUTCMonth() === month - 1 ? moment : NaN;
  }
  if (ordinal) return isInYear(Date.UTC(year, 0, ordinal)) ? Date.UTC(year, 0, ordinal) : NaN;
  // The first week holds the 4th of January, and a week belongs to the year of its Thursday.
  const fourth = new Date(Date.UTC(year, 0, 4));
  const thursday = fourth.getTime() + (4 - (fourth.getUTCDay() || 7) + 7 * (week - 1)) * DAY_MS;
  return isInYear(thursday) && weekday >= 1 && weekday <= 7 ? thursday + (weekday - 4) * DAY_MS : NaN;
}

export function formatTime(time) {
  const rest = remainder(time, SECOND);
  const whole = new Date(Number((time - rest) / 1_000_000n)).toISOString().slice(0, 19);
  return `${whole}${`.${String(rest).padStart(9, "0")}`.replace(/\.?0*$/, "")}Z`;
}

export const remainder = (time, step) => ((time % step) + step) % step;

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
