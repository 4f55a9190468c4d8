// Numbers and times as people read them.

export const NONE = "–";
const formats = new Map();

function formatted(value, options) {
  const name = JSON.stringify(options);
  if (!formats.has(name)) formats.set(name, new Intl.NumberFormat("en", options));
  return formats.get(name).format(value).replace("-", "−");
}

export const count = (value) => formatted(value, {});
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function fixed(value, decimals) {
  if (value == null) return NONE;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return formatted(value, { ...digits, signDisplay: "negative" });
}

/** Three significant digits, or the whole number if that has more. */
export function number(value) {
  if (value == null) return NONE;
  const size = Math.abs(value);
  if (size >= 1e9 || (size && size < 1e-5)) return value.toExponential(2).replaceAll("-", "−");
  if (size >= 100) return fixed(value, 0);
  return formatted(value, { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
}

export const percent = (value) => (value == null ? NONE : `${number(100 * value)}%`);
export const share = (value, decimals = 0) =>
  value == null ? NONE : `${fixed(100 * value, decimals)}%`;
export const times = (ratio) => (ratio == null ? NONE : `${fixed(ratio, ratio < 10 ? 2 : 0)}×`);

/** How a key's figures are written: readings in their own units, and returns as percentages. */
export function unitsOf(record) {
  const isReading = record.value_at_risk == null;
  const usual = record.summary.baseline.volatility ?? record.volatility;
  // Returns of this size cannot be fractions.
  const isPercent = record.value_at_risk != null && usual < 0.5;
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(usual || 0.01)), 0), 20);
  const size = isPercent ? percent : number;
  const value = isReading ? (reading) => fixed(reading, decimals) : size;
  return { isReading, isPercent, size, value };
}

export const day = (time) => time.slice(0, 10);
export const clock = (time) => time.slice(11, 19);
const isMidnight = (time) => time.slice(11) === "00:00:00Z";

export function moment(time) {
  if (!time) return NONE;
  return isMidnight(time) ? day(time) : `${day(time)} ${clock(time)}`;
}

/** When a record was: without the date if that is the feed's own, and by its step if it has no time. */
export function when(record, now) {
  if (!record.time) return `step ${count(record.seq)}`;
  const isToday = now && day(now) === day(record.time) && !isMidnight(record.time);
  return isToday ? clock(record.time) : moment(record.time);
}

export function duration(seconds) {
  const units = [[86400, "day"], [3600, "hour"], [60, "minute"]];
  const [length, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "second"];
  return counted(Math.floor(seconds / length), unit);
}
