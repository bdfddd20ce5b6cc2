// From values to pixels, with round ticks.

/** A scale that covers `values`, widened to its outer ticks. */
export function linear(values, [from, to], count = 5) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (high - low <= 1e-9 * Math.abs(high)) {
    const room = Math.abs(high) / 10 || 1;
    [low, high] = [low - room, high + room];
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10, 20].find((factor) => (high - low) / (power * factor) <= count);
  const [first, last] = [Math.floor(low / step + 1e-9), Math.ceil(high / step - 1e-9)];
  const scale = (value) => from + ((value / step - first) / (last - first)) * (to - from);
  scale.ticks = Array.from({ length: last - first + 1 }, (_, k) => Number(((first + k) * step).toPrecision(12)));
  return scale;
}

export function logarithmic(values, range, count = 5) {
  const powers = values.map(Math.log10);
  const [low, high] = [Math.floor(Math.min(...powers)), Math.ceil(Math.max(...powers))];
  const inner = linear([Math.min(low, high - 1), high], range, Math.min(count + 3, Math.max(high - low, 1)));
  const scale = (value) => inner(Math.log10(value));
  scale.ticks = inner.ticks.map((power) => 10 ** power);
  return scale;
}

/** For days, as milliseconds. Ticks stand on days that have data, where there is room for a date. */
function calendar(values, [from, to]) {
  const days = [...new Set(values)].sort((a, b) => a - b);
  const span = days.at(-1) - days[0];
  const scale = (value) => (span ? from + 24 + ((value - days[0]) / span) * (to - from - 48) : (from + to) / 2);
  scale.ticks = [];
  for (const day of days) if (!scale.ticks.length || scale(day) - scale(scale.ticks.at(-1)) > 80) scale.ticks.push(day);
  return scale;
}

/** An axis of dates, which are given as `Date.parse` reads them. */
export const DAYS = { scale: calendar, format: (day) => new Date(day).toISOString().slice(0, 10) };
