// A day's price, returns and volatility. The time axis counts real seconds, so an hour that the clocks repeat follows itself.
"use strict";

/**
 * As `Chart` in `bars.rs` and `Mark` in `day.rs`.
 * @typedef {{seconds: number, bound: number, reach: number, clocks: [index: number, offset: number][], times: number[], prices: number[],
 *   returns: number[], sigmas: (number | null)[], volatility: (number | null)[]}} Bars
 * @typedef {[type: string, seconds: [number, number], prices: [number, number], logReturn: number, onceInDays: number | null]} Mark
 */

/** @type {Record<string, number>} */
const MARK_SIZES = { rare: 14, rarer: 18, rarest: 22 };
const TICK_STEPS = [1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

/** The instant of each bar, and the market's offset from UTC at any instant. @param {Pick<Bars, "clocks" | "times">} bars */
function clockOf({ clocks, times }) {
  const latest = [...clocks].reverse();
  const instants = times.map((time, index) => time - (latest.find(([first]) => first <= index)?.[1] ?? 0));
  const offsetAt = (/** @type {number} */ instant) => (latest.find(([first]) => instants[first] <= instant) ?? clocks[0])[1];
  const label = (/** @type {number} */ instant) => `${timeOfDay(instant + offsetAt(instant))} ${zoneName(offsetAt(instant))}`;
  return { instants, offsetAt, label };
}

/** Round times of the market's clock. The zone stands at the first, and where it changes. @param {number[]} range @param {(instant: number) => number} offsetAt @param {number} width */
function timeTicks([from, to], offsetAt, width) {
  const step = TICK_STEPS.find((seconds) => (to - from) / seconds <= width / 85) ?? 86400;
  const tickvals = [];
  for (let time = Math.ceil((from + offsetAt(from)) / step) * step - offsetAt(from); time <= to; time += step) tickvals.push(time);
  const ticktext = tickvals.map((time, index, all) =>
    timeOfDay(time + offsetAt(time)) + (index && offsetAt(all[index - 1]) === offsetAt(time) ? "" : `<br>${zoneName(offsetAt(time))}`));
  return { tickvals, ticktext };
}

/** The indices of the bars within a range, in stretches without a gap. @param {number[]} instants @param {number} reach @param {Mark[]} gaps @param {number[]} range */
function stretchesOf(instants, reach, gaps, [from, to]) {
  /** @type {number[][]} */
  const stretches = [];
  instants.forEach((time, index) => {
    const before = instants[index - 1];
    if (time < from || time > to) return;
    if (!stretches.length || time - before > reach || gaps.some(([, [, end]]) => before <= end && end < time)) stretches.push([]);
    stretches[stretches.length - 1].push(index);
  });
  return stretches;
}

/** Each type has its own shape, and a shock has the colour and the size of its rarity. @param {Mark[]} marks @param {(instant: number) => string} label */
function markTraces(marks, label) {
  return [["shock", "Shock"], ["jump", "Jump"], ["burst", "Burst"], ["gap", "After a gap"]].map(([type, name]) => {
    const own = marks.filter((mark) => mark[0] === type);
    const shape = (/** @type {Mark} */ mark) =>
      ({ shock: "circle-open", jump: mark[3] < 0 ? "triangle-down" : "triangle-up", burst: "diamond" })[type] ?? "square-open";
    const tiers = own.map((mark) => (type === "shock" ? tierOf(Math.max(5, mark[4] ?? 0)) : type === "gap" ? "muted" : "text"));
    return {
      name, mode: "markers", x: own.map((mark) => mark[1][1]), y: own.map((mark) => mark[2][1]), cliponaxis: false,
      text: own.map((mark) => `${label(mark[1][1])}  ${type} ${change(mark[3])}`), hovertemplate: "%{text}<extra></extra>",
      marker: { symbol: own.map(shape), size: tiers.map((tier) => MARK_SIZES[tier] ?? 9), color: tiers.map(colour), line: { width: type === "shock" ? 2.5 : 1, color: colour("card") }, opacity: 1 },
    };
  });
}

/** @param {HTMLElement} place @param {Bars} bars @param {Mark[]} all @param {View} view */
function drawDay(place, bars, all, view) {
  const { instants, offsetAt, label } = clockOf(bars);
  const whole = [instants[0] - bars.seconds, Math.max(instants[instants.length - 1], ...all.map((mark) => mark[1][1])) + bars.seconds];
  const zoom = [Math.max(Number(view.from), whole[0]), Math.min(Number(view.to), whole[1])];
  const range = zoom[0] < zoom[1] ? zoom : whole;
  const gaps = all.filter((mark) => mark[0] === "gap");
  const stretches = stretchesOf(instants, bars.reach, gaps, range);
  /** @template T @param {(index: number) => T} value */
  const column = (value) => stretches.flatMap((stretch) => [...stretch.map(value), null]);
  const x = column((at) => instants[at]);
  const line = (/** @type {(index: number) => number | null} */ value, /** @type {(index: number) => string} */ words, /** @type {string} */ tint) => ({
    x, y: column(value), text: column((at) => `${label(instants[at])}  ${words(at)}`), hovertemplate: "%{text}<extra></extra>",
    mode: x.length < 80 ? "lines+markers" : "lines", line: { color: colour(tint), width: 1.5 }, marker: { size: 4 }, showlegend: false,
  });
  // One closed shape for each stretch, so that the band spans no gap either.
  const outline = stretches.flatMap((stretch) => {
    const edge = (/** @type {number} */ sign) =>
      stretch.filter((at) => bars.sigmas[at]).map((at) => [instants[at], simplePercent(sign * (bars.sigmas[at] ?? 0) * bars.bound / 1e4)]);
    return [...edge(1), ...edge(-1).reverse(), [null, null]];
  });
  const shown = stretches.flat();
  const hasBand = shown.some((at) => bars.sigmas[at]);
  const hasVolatility = shown.some((at) => bars.volatility[at]);
  const close = gaps.find(([, [from]]) => from < whole[0] && range === whole)?.[2][0];
  const shade = (/** @type {Mark} */ [, [x0, x1]]) =>
    ({ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, fillcolor: colour("idle"), opacity: 0.18, line: { width: 0 }, layer: "below" });
  const marked = { type: "line", x0: Number(view.at), x1: Number(view.at), yref: "paper", y0: 0, y1: 1, line: { color: colour("idle"), width: 1, dash: "dash" }, layer: "below" };
  draw(place, hasVolatility ? 520 : 420, [
    line((at) => bars.prices[at], (at) => price(bars.prices[at]), "price"),
    ...markTraces(all.filter(([, [, time]]) => range[0] <= time && time <= range[1]), label),
    { name: "Price before the open", x: close ? whole : [], y: [close, close], mode: "lines", line: { color: colour("muted"), width: 1, dash: "dot" }, hoverinfo: "skip" },
    {
      name: "Too small for a jump", visible: hasBand, yaxis: "y2", x: outline.map((point) => point[0]), y: outline.map((point) => point[1]),
      mode: "lines", fill: "toself", fillcolor: colour("band"), line: { width: 0 }, hoverinfo: "skip",
    },
    {
      yaxis: "y2", x: shown.flatMap((at) => [instants[at], instants[at], null]), y: shown.flatMap((at) => [0, simplePercent(bars.returns[at] / 1e4), null]),
      text: shown.flatMap((at) => Array(3).fill(`${label(instants[at])}  ${change(bars.returns[at] / 1e4)}`)), hovertemplate: "%{text}<extra></extra>",
      mode: "lines", line: { color: colour("price"), width: shown.length < 80 ? 3 : 1 }, showlegend: false,
    },
    { ...line((at) => bars.volatility[at], (at) => `${bars.volatility[at]?.toFixed(1)}% a year`, "muted"), yaxis: "y3", visible: hasVolatility },
  ], {
    showlegend: true, shapes: [...gaps.filter(([, [from]]) => from >= whole[0]).map(shade), ...(marked.x0 ? [marked] : [])],
    xaxis: axis("", { range: [...range], fixedrange: false, anchor: hasVolatility ? "y3" : "y2", tickangle: 0, ...timeTicks(range, offsetAt, place.clientWidth) }),
    yaxis: axis("Price", { domain: [hasVolatility ? 0.52 : 0.38, 1], tickformat: ",.8~r" }),
    yaxis2: axis(`Return in ${barLength(bars.seconds)}, %`, { domain: hasVolatility ? [0.23, 0.47] : [0, 0.32], nticks: 5 }),
    yaxis3: axis("Volatility, %", { domain: [0, 0.18], rangemode: "tozero", nticks: 4, visible: hasVolatility }),
  });
}
