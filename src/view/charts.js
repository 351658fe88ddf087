// The charts of both pages. Plotly takes markup in its labels, so no symbol is ever given to it.
"use strict";

/**
 * Bars side by side. Times are seconds on the market's clock, returns and sigmas are basis points,
 * and volatility is percent a year.
 * @typedef {{seconds: number, bound: number, times: number[], prices: number[], returns: number[],
 *   sigmas: (number | null)[], volatility: (number | null)[], reach: number}} Bars
 * @typedef {Record<string, any>} Settings
 */

const plotly = /** @type {any} */ (window).Plotly;

/** @param {string} name */
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

/** @param {number} seconds */
const stamp = (seconds) => wallTime(new Date(1000 * seconds).toISOString());

/** @param {string} time */
const secondsOf = (time) => Date.parse(`${time.slice(0, 19)}Z`) / 1000;

/** @param {string} title @param {Settings} more */
const axis = (title, more = {}) => ({
  title: { text: title, font: { size: 11 }, standoff: 8 },
  gridcolor: colour("line"), linecolor: colour("line"), zerolinecolor: colour("idle"),
  automargin: true, exponentformat: "none", ...more,
});

/** @param {HTMLElement} place @param {number} height @param {Settings[]} traces @param {Settings} layout */
function draw(place, height, traces, layout) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") };
  const isTouched = matchMedia("(pointer: coarse)").matches;
  place.style.height = `${height}px`;
  plotly.react(place, traces, {
    height, font, margin: { l: 8, r: 10, t: 8, b: 8 }, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, showlegend: false, dragmode: isTouched ? false : "zoom",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { ...font, color: colour("text") } },
    ...layout,
  }, { responsive: true, displayModeBar: false });
}

/**
 * The index of each bar from `from` to `to`, and null where a gap comes, which breaks a line.
 * @param {Bars} bars @param {Happening[]} events
 */
function withBreaks(bars, events, from = -Infinity, to = Infinity) {
  const gaps = events.filter((event) => event.type === "gap").map((gap) => secondsOf(gap.time));
  return bars.times.flatMap((time, index) => {
    const before = bars.times[index - 1];
    const isApart = time - before > bars.reach;
    if (time < from || time > to) return [];
    return isApart || gaps.some((gap) => before < gap && gap <= time) ? [null, index] : [index];
  });
}

/** @template T @param {(number | null)[]} indices @param {(index: number) => T} value */
const pick = (indices, value) => indices.map((index) => (index === null ? null : value(index)));

/** @param {Bars} bars @param {(number | null)[]} indices */
const priceLine = (bars, indices) => ({
  name: "Price", x: pick(indices, (at) => stamp(bars.times[at])), y: pick(indices, (at) => bars.prices[at]),
  mode: "lines", line: { color: colour("price"), width: 1.5 }, showlegend: false, hovertemplate: "%{x|%H:%M:%S}  %{y}<extra></extra>",
});

/** Each kind has its own shape as well as its colour. @param {Happening[]} events */
function marks(events) {
  return [["jump", "Jump"], ["burst", "Burst"], ["gap", "After a gap"]].map(([type, name]) => {
    const own = events.filter((event) => event.type === type);
    const shape = (/** @type {Happening} */ event) =>
      ({ jump: event.return < 0 ? "triangle-down" : "triangle-up", burst: "diamond" })[type] ?? "square-open";
    return {
      name, mode: "markers", x: own.map((event) => wallTime(event.time)), y: own.map((event) => event.price_after),
      text: own.map((event) => `${event.cause ?? type} ${change(event.return)}, ${sigmasOf(event)}`),
      marker: { symbol: own.map(shape), size: type === "gap" ? 9 : 12, color: colour(type === "gap" ? "muted" : type) },
      hovertemplate: "%{x|%H:%M:%S}  %{text}<extra></extra>", cliponaxis: false,
    };
  });
}

/**
 * Price, returns within the detector's band, and spot volatility, on one time axis.
 * @param {HTMLElement} place @param {Bars} bars @param {Happening[]} all @param {string} zone
 * @param {string} view A zoom is kept for as long as this stays the same.
 */
function drawBars(place, bars, all, zone, view) {
  const events = all.filter((event) => secondsOf(event.time) >= bars.times[0] - bars.seconds);
  const indices = withBreaks(bars, events);
  const x = pick(indices, (at) => stamp(bars.times[at]));
  const reach = (/** @type {number} */ at) => (bars.sigmas[at] ?? 0) * bars.bound / 100;
  // One closed shape for each stretch, so that the band spans no gap either.
  const outline = indices.join().split(",,").filter(Boolean).flatMap((text) => {
    const stretch = text.split(",").filter(Boolean).map(Number).filter(reach);
    const edge = (/** @type {number} */ sign) => stretch.map((at) => [stamp(bars.times[at]), sign * reach(at)]);
    return [...edge(1), ...edge(-1).reverse(), [null, null]];
  });
  const moves = events.filter((event) => event.type === "jump" || event.type === "burst");
  const shade = (/** @type {Happening} */ gap) => ({
    type: "rect", x0: wallTime(gap.from), x1: wallTime(gap.time), yref: "paper", y0: 0, y1: 1,
    fillcolor: colour("idle"), opacity: 0.18, line: { width: 0 }, layer: "below",
  });
  const isWithin = (/** @type {Happening} */ gap) => gap.type === "gap" && secondsOf(gap.from) >= bars.times[0] - bars.seconds;
  draw(place, 520, [
    priceLine(bars, indices),
    ...marks(events),
    {
      name: `Least jump, ±${bars.bound.toFixed(1)} σ`, yaxis: "y2", x: outline.map((point) => point[0]), y: outline.map((point) => point[1]),
      mode: "lines", fill: "toself", fillcolor: colour("band"), line: { width: 0 }, hoverinfo: "skip",
    },
    {
      yaxis: "y2", x: indices.flatMap((_, at) => [x[at], x[at], null]),
      y: indices.flatMap((at) => (at === null ? [null, null, null] : [0, bars.returns[at] / 100, null])),
      mode: "lines", line: { color: colour("price"), width: 1 }, showlegend: false, hovertemplate: "%{x|%H:%M:%S}  %{y:.3f}%<extra></extra>",
    },
    ...marks(moves.map((move) => ({ ...move, price_after: 100 * move.return }))).map((trace) => ({ ...trace, yaxis: "y2", showlegend: false })),
    {
      yaxis: "y3", x, y: pick(indices, (at) => bars.volatility[at]), mode: "lines", line: { color: colour("muted"), width: 1.5 },
      showlegend: false, hovertemplate: "%{x|%H:%M:%S}  %{y:.1f}% a year<extra></extra>",
    },
  ], {
    showlegend: true, uirevision: view, shapes: events.filter(isWithin).map(shade),
    xaxis: axis(`Time, ${zone}`, { type: "date", anchor: "y3", tickformat: "%H:%M", tickangle: 0, nticks: place.clientWidth / 75 }),
    yaxis: axis("Price", { domain: [0.54, 1], tickformat: ",.8~r" }),
    yaxis2: axis("Return, %", { domain: [0.23, 0.49], nticks: 5 }),
    yaxis3: axis("Vol., % a year", { domain: [0, 0.18], rangemode: "tozero", nticks: 4 }),
  });
}

/** The ten bars on each side of one jump. @param {HTMLElement} place @param {Bars} bars @param {Happening[]} events @param {Happening} jump */
function drawZoom(place, bars, events, jump) {
  const [from, to] = [-10, 10].map((steps) => secondsOf(jump.time) + steps * bars.seconds);
  const line = { ...priceLine(bars, withBreaks(bars, events, from, to)), mode: "lines+markers", marker: { size: 4 } };
  draw(place, 170, [line, ...marks([jump])], {
    xaxis: axis("", { type: "date", tickformat: bars.seconds < 60 ? "%H:%M:%S" : "%H:%M", nticks: 4, tickangle: 0 }),
    yaxis: axis("Price", { nticks: 5, tickformat: ",.8~r" }),
  });
}

/** Plotly copies its colours, so a change of theme needs a new drawing. @param {() => void} redraw */
const followTheme = (redraw) => matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
