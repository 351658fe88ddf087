// Asks the daemon for the latest once a second. Nothing is pushed, so a stalled page holds up nothing.
"use strict";

/**
 * @typedef {{name: string, is_up: boolean, is_open: boolean, ticks: number, lag_seconds: number, reconnects: number}} Feed
 * @typedef {{symbol: string, time: string | null, price: number | null, volatility: number | null, move: number | null,
 *   bound: number | null, verdict: string | null, zone: string, ticks: number}} Instrument
 * @typedef {{problems: string[], feeds: Feed[], matching: number, instruments: Instrument[], chosen: Instrument | null}} Overview
 */

const PERIOD = 1000;
const PATIENCE = 4000;
/** An open market without a tick for this many seconds is shown as silent. */
const SILENCE = 15;

const search = /** @type {HTMLInputElement} */ (byId("search"));
const linked = new URLSearchParams(location.hash.slice(1));
/** An alert's link has a date too, and the events are then those of its instrument on that day. */
const view = { sort: "symbol", descending: false, symbol: linked.get("symbol") ?? "", date: linked.get("date") };
/** Each feed's recent counts of ticks, and when the count last rose. @type {Map<string, {counts: number[][], rose: number}>} */
const paces = new Map();
/** What each part of the page was last drawn from. @type {Record<string, string>} */
let drawn = {};
let [lastAnswer, round] = [0, 0];

/** @param {string} route @param {Record<string, string>} query */
async function ask(route, query) {
  const answer = await fetch(`api/${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE) });
  if (!answer.ok) throw new Error(`HTTP ${answer.status}`);
  return answer.json();
}

/** Redraws only on a change, so that a selection or a zoom survives. @param {string} part @param {unknown} data @param {() => void} redraw */
function update(part, data, redraw) {
  const text = JSON.stringify(data);
  if (drawn[part] !== text) redraw();
  drawn[part] = text;
}

/** @param {string} symbol */
const symbolLink = (symbol) => button(symbol, async () => {
  [view.symbol, view.date] = [symbol, null];
  history.replaceState(null, "", `#${new URLSearchParams({ symbol })}`);
  await refresh();
  byId("chosen").scrollIntoView({ block: "nearest" });
});

/** @param {Feed} feed */
function feedCard(feed) {
  const now = Date.now() / 1000;
  const pace = paces.get(feed.name) ?? { counts: [], rose: now };
  if (feed.ticks !== pace.counts.at(-1)?.[1]) pace.rose = now;
  pace.counts = [...pace.counts.filter(([, ticks]) => ticks <= feed.ticks).slice(-5), [now, feed.ticks]];
  paces.set(feed.name, pace);
  const [since, before] = pace.counts[0];
  const [classes, words] = !feed.is_up ? ["down", "✕ not connected"]
    : now - pace.rose < SILENCE ? ["up", "● connected"]
    : feed.is_open ? ["stale", `⚠ no tick for ${Math.round(now - pace.rose)} s`] : ["muted", "○ the market is shut"];
  const rate = now > since ? count(Math.round((feed.ticks - before) / (now - since))) : MISSING;
  const figures = `${rate} ticks/s · ${count(feed.ticks)} in all · lag ${feed.lag_seconds.toFixed(2)} s · ${counted(feed.reconnects, "reconnect")}`;
  return element("div", "card", element("b", "", `${feed.name} `), element("span", classes, words), element("div", "note", figures));
}

/** @param {Instrument} instrument */
function moveCell({ move, bound }) {
  if (move === null || !bound) return MISSING;
  const share = Math.abs(move) / bound;
  const meter = Object.assign(document.createElement("meter"), { value: share, low: 0.6, high: 0.99, optimum: 0 });
  meter.className = "optional";
  meter.title = `${change(move)} in the open bar; a jump takes ${(100 * bound).toFixed(3)}% or more`;
  return element("span", share >= 1 ? "jump" : "", meter, element("span", "share", `${move < 0 ? "▼" : "▲"} ${Math.round(100 * share)}%`));
}

/** @param {Overview} overview */
function showInstruments({ instruments, matching }) {
  const heading = (/** @type {string} */ label, /** @type {string} */ key) =>
    button(label + (view.sort === key ? (view.descending ? " ↓" : " ↑") : ""), () => {
      [view.descending, view.sort] = [view.sort === key ? !view.descending : key !== "symbol", key];
      refresh();
    });
  fillTable(byId("instruments"), [
    [heading("Symbol", "symbol"), "symbol", (row) => symbolLink(row.symbol)],
    [heading("Price", "price"), "number", (row) => price(row.price)],
    [heading("Vol. a year", "volatility"), "number", (row) => fixed(row.volatility && 100 * row.volatility, 1, "%")],
    [heading("Move / bound", "move"), "number", moveCell],
    ["Last day", "optional", (row) => verdictLabel(row.verdict)],
  ], instruments, search.value ? "No instrument matches." : "No instrument yet.");
  byId("instruments").querySelectorAll("tbody tr")[instruments.findIndex((row) => row.symbol === view.symbol)]?.classList.add("chosen");
  byId("shown").textContent = matching > instruments.length ? `The first ${instruments.length} of ${count(matching)}; search or sort for others.` : "";
}

/** Beyond a year it would be an extrapolation. @param {number} days */
const rarity = (days) => (days < 365 ? `1 in ${Math.round(days)} days` : "under 1 a year");

/** @param {Happening[]} events @param {string | undefined} today Events of other days show their date. */
function showEvents(events, today) {
  /** @type {Record<string, string[]>} */
  const labels = { shock: ["jump", "★ shock"], market_shock: ["jump", "★ market shock"], move: ["jump", "▸ your rule"], jump: ["jump", "● jump"], cojump: ["jump", "● co-jump"], burst: ["burst", "◆ burst"], warning: ["burst", "⚠ warning"], retraction: ["muted", "↩ retracted"] };
  const label = (/** @type {Happening} */ event) => labels[event.type] ?? ["muted", `□ ${event.cause} gap`];
  const when = (/** @type {string} */ time) => (time.slice(0, 10) === today ? time.slice(11, 19) : wallTime(time).slice(5, 16));
  fillTable(byId("events"), [
    ["Time", "", (event) => Object.assign(element("span", "", when(event.time)), { title: event.time })],
    ["Symbol", "symbol", (event) => (event.symbol ? symbolLink(event.symbol) : counted(event.symbols?.length ?? 0, "instrument"))],
    ["Event", "", (event) => element("span", label(event)[0], label(event)[1])],
    ["Move", "number", (event) => change(event.return)],
    ["Size", "number optional", (event) => (event.once_in_days ? rarity(event.once_in_days) : sigmasOf(event))],
  ], [...events].reverse(), "None yet.");
}

async function refresh() {
  const own = ++round;
  try {
    /** @type {[Overview, Happening[]]} */
    const [overview, events] = await Promise.all([
      ask("overview", { search: search.value, sort: view.sort, descending: `${view.descending}`, symbol: view.symbol }),
      ask("events", { type: "shock,market_shock,move,jump,burst,cojump,warning,retraction,gap", ...(view.date ? { symbol: view.symbol, limit: "500" } : { limit: "100" }) }),
    ]);
    const { chosen } = overview;
    /** @type {[Bars, Happening[]] | null} */
    const chart = chosen && await Promise.all([ask("chart", { symbol: chosen.symbol }), ask("events", { symbol: chosen.symbol, type: "jump,burst,gap", limit: "500" })]);
    if (own !== round) return;
    view.symbol = chosen?.symbol ?? view.symbol;
    byId("feeds").replaceChildren(...overview.feeds.map(feedCard));
    update("instruments", [overview.instruments, overview.matching, view], () => showInstruments(overview));
    const today = chosen?.time?.slice(0, 10);
    const listed = events.filter((event) => event.time.startsWith(view.date ?? ""));
    byId("events-title").textContent = view.date ? `Events of ${view.symbol} on ${view.date}` : "Events";
    update("events", [listed, today], () => showEvents(listed, today));
    byId("chosen").hidden = !chosen;
    if (chosen && chart) {
      byId("title").textContent = chosen.symbol;
      byId("detail").textContent = chosen.time ? `${price(chosen.price)} at ${wallTime(chosen.time)}` : "no tick yet";
      byId("chart").hidden = !(byId("no-bars").hidden = chart[0].times.length > 0);
      if (chart[0].times.length) update("chart", [chosen.symbol, chart], () => drawBars(byId("chart"), ...chart, chosen.zone, chosen.symbol));
    }
    lastAnswer = Date.now();
    showHealth(false, overview.problems);
  } catch (cause) {
    const since = lastAnswer ? `What you see is from ${new Date(lastAnswer).toLocaleTimeString()}. ` : "";
    if (own === round) showHealth(true, [`The daemon does not answer (${cause}). ${since}Trying again every second.`]);
  }
}

/** @param {boolean} isStale @param {string[]} problems */
function showHealth(isStale, problems) {
  update("health", [isStale, problems], () => {
    document.body.classList.toggle("is-stale", isStale);
    byId("status").replaceChildren(element("b", isStale ? "down" : "up", isStale ? "✕ stale" : "● live"));
    byId("banner").replaceChildren(...problems.map((problem) => element("div", "", `⚠ ${problem}`)));
    byId("banner").hidden = !problems.length;
  });
}

async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, PERIOD);
}

search.oninput = refresh;
followTheme(() => {
  drawn = {};
  refresh();
});
poll();
