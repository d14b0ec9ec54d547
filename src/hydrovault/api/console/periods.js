// Cuts a range at round times, into years, months, days and so on. They are the timeline's ticks.

import { duration } from "./format.js";
import { SECOND, remainder } from "./time.js";

const MS = SECOND / 1000n;
const DAY_SECONDS = 86_400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const dateOf = (time) => new Date(Number((time - remainder(time, MS)) / MS));
const midnight = (year, month, day = 1) => BigInt(Date.UTC(year, month, day)) * MS;
const dayText = (date) => `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;

// A unit has its usual length, the room that its label needs, and the unit that it is a part of.
// `at` gives the period that holds a time, with a short label and a full name.
function clockUnit(seconds, labelPx, [labelFrom, labelTo], whole) {
  const step = BigInt(Math.round(seconds * 1e9));
  function at(time) {
    const start = time - remainder(time, step);
    const clock = dateOf(start).toISOString().slice(11, 11 + labelTo);
    return { start, end: start + step, label: clock.slice(labelFrom), name: `${dayText(dateOf(start))}, ${clock}` };
  }
  return { seconds, labelPx, at, whole };
}

function dayUnit(days, whole) {
  function at(time) {
    const date = dateOf(time);
    const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
    // The days that a month has left over join its last week.
    const lastFirst = days === 1 ? 31 : 22;
    const first = Math.min(date.getUTCDate() - ((date.getUTCDate() - 1) % days), lastFirst);
    const start = midnight(year, month, first);
    const end = first === lastFirst ? midnight(year, month + 1) : midnight(year, month, first + days);
    return { start, end, label: String(first), name: dayText(dateOf(start)) };
  }
  return { seconds: days * DAY_SECONDS, labelPx: days === 1 ? 22 : 36, at, whole };
}

function monthUnit(months, whole) {
  function at(time) {
    const number = 12 * dateOf(time).getUTCFullYear() + dateOf(time).getUTCMonth();
    const first = number - (number % months);
    const [year, month] = [Math.floor(first / 12), first % 12];
    const [label, name] = months < 12 ? [MONTHS[month], `${MONTHS[month]} ${year}`] : [`${year}`, `${year}`];
    return { start: midnight(year, month), end: midnight(year, month + months), label, name };
  }
  return { seconds: months * 30.4 * DAY_SECONDS, labelPx: months < 12 ? 27 : 38, at, whole };
}

const [TO_MINUTES, TO_SECONDS, FRACTION] = [[0, 5], [5, 8], [8, 12]];
const YEAR = monthUnit(12);
const MONTH = monthUnit(1, YEAR);
const DAY = dayUnit(1, MONTH);
const HOUR = clockUnit(3600, 42, TO_MINUTES, DAY);
const MINUTE = clockUnit(60, 42, TO_MINUTES, HOUR);
const ONE_SECOND = clockUnit(1, 28, TO_SECONDS, MINUTE);
const NAMED = [YEAR, MONTH, DAY, HOUR, MINUTE, ONE_SECOND];
const UNITS = [
  ...[0.001, 0.005, 0.02, 0.1].map((seconds) => clockUnit(seconds, 40, FRACTION, ONE_SECOND)),
  ONE_SECOND,
  ...[5, 15].map((seconds) => clockUnit(seconds, 28, TO_SECONDS, MINUTE)),
  MINUTE,
  ...[300, 900].map((seconds) => clockUnit(seconds, 42, TO_MINUTES, HOUR)),
  HOUR,
  ...[10_800, 21_600].map((seconds) => clockUnit(seconds, 42, TO_MINUTES, DAY)),
  DAY,
  dayUnit(7, MONTH),
  MONTH,
  monthUnit(3, YEAR),
  YEAR,
  ...[60, 240, 1200].map((months) => monthUnit(months)),
];

/** The shortest periods whose labels fit in `widthPx`, and the longer ones that these are parts of. */
export function periodsOf({ start, end }, widthPx) {
  function cut(unit) {
    const periods = [unit.at(start)];
    while (periods.at(-1).end < end) periods.push(unit.at(periods.at(-1).end));
    const withLength = (period) => ({
      ...period,
      // Its label is the time of its start, which may be out of sight.
      label: period.start < start ? "" : period.label,
      name: `${duration(Number(period.end - period.start) / 1e9)} from ${period.name}`,
    });
    return NAMED.includes(unit) ? periods : periods.map(withLength);
  }
  const pxPerSecond = widthPx / (Number(end - start) / 1e9);
  const unit = UNITS.find(({ seconds, labelPx }) => seconds * pxPerSecond >= labelPx) ?? UNITS.at(-1);
  return { parts: cut(unit), wholes: unit.whole ? cut(unit.whole) : [] };
}
