// One instrument's day: its verdict, its chart, its moves and its tests.
"use strict";

/**
 * As `DayView` in `day.rs`.
 * @typedef {{verdict: string, reason: string, ticks: number, coverage: number}} Verdict
 * @typedef {{symbol: string, date: string, judged: (Verdict & {tests: Test[]}) | null, moves: Move[], folded: Move[], marks: Mark[], bars: Bars}} Day
 */

/** A zoom on a move shows this many bars on each side. */
const ZOOM_BARS = 15;

const dateChoice = /** @type {HTMLSelectElement} */ (byId("date"));
/** @type {Day | null} */
let shownDay = null;
let drawnDay = "";

/** The changes that zoom the day that is shown, or with no range end its zoom. @param {number[]} range @returns {View} */
const zoomOf = (...range) => ({
  symbol: shownDay?.symbol, date: shownDay?.date, from: `${Math.floor(range[0]) || ""}`, to: `${Math.ceil(range[1]) || ""}`,
});

/** @param {Move} move */
function zoomLink(move) {
  const [time, reach] = [Math.ceil(secondsOf(move.time)), ZOOM_BARS * (shownDay?.bars.seconds ?? 60)];
  return move.members ? moveLink(move) : link("Zoom in", { ...zoomOf(time - reach, time + reach), at: `${time}` }, "day");
}

const { time: timeColumn, move: moveColumn, rarity: rarityColumn, kind: kindColumn } = MOVE_COLUMNS;
const dayMoves = moveTable("day-moves", [timeColumn, moveColumn, rarityColumn, kindColumn, { heading: "", cell: zoomLink }]);

/** @param {string} symbol @param {string[]} dates In order. @param {string} date */
function showDates(symbol, dates, date) {
  const step = (/** @type {string} */ label, /** @type {string | undefined} */ to) => (to ? link(label, dayOf(symbol, { date: to }), "day") : span("muted", label));
  fill(byId("earlier"), step("‹ Earlier", dates.filter((own) => own < date).at(-1)));
  fill(byId("later"), step("Later ›", dates.find((own) => own > date)));
  fill(dateChoice, ...[...dates].reverse().map((own) => new Option(own, own)));
  if (dateChoice.value !== date) dateChoice.value = date;
  dateChoice.onchange = () => go(dayOf(symbol, { date: dateChoice.value }));
  byId("dates").hidden = !dates.length;
}

/** @param {Day} day @returns {Content[]} */
function verdictWords({ judged }) {
  if (!judged) return ["The day has no verdict yet, as its session has not ended."];
  const figures = `${counted(judged.ticks, "price")} cover ${Math.floor(100 * judged.coverage)}% of the session`;
  return ["The day's verdict is ", element("b", "", verdictLabel(judged.verdict)), `: ${judged.reason}. ${figures}.`];
}

/** @param {Day} day */
function showChart(day) {
  const { at, from, to } = currentView();
  const place = /** @type {HTMLElement & {on: (event: string, act: (change: Settings) => void) => void}} */ (byId("chart"));
  fill(byId("unzoom"), from ? link("Show the whole day", zoomOf()) : "");
  const wanted = JSON.stringify([day.bars, day.marks, at, from, to, look()]);
  if (wanted === drawnDay) return;
  drawDay(place, day.bars, day.marks, { at, from, to });
  if (!drawnDay) {
    place.on("plotly_relayout", (change) => "xaxis.range[0]" in change && go(zoomOf(change["xaxis.range[0]"], change["xaxis.range[1]"])));
    place.on("plotly_doubleclick", () => go(zoomOf()));
  }
  drawnDay = wanted;
}

/** @param {string} symbol @param {string[]} dates @param {Day | null} day @param {Content[]} ifMissing Why there is no day. */
function showDay(symbol, dates, day, ...ifMissing) {
  shownDay = day;
  const date = day?.date ?? currentView().date ?? "";
  byId("day").hidden = !symbol;
  fill(byId("day-title"), date ? `${symbol} on ${date}` : symbol);
  showDates(symbol, dates, date);
  fill(byId("verdict"), ...(day ? verdictWords(day) : ifMissing));
  byId("day-parts").hidden = !day;
  if (!day) return;
  byId("no-chart").hidden = day.bars.times.length > 0;
  byId("charted").hidden = !day.bars.times.length;
  byId("no-band").hidden = day.bars.bound > 0;
  if (day.bars.times.length) showChart(day);
  dayMoves.show(day.moves, "No shock and no jump.");
  byId("tested").hidden = !day.judged;
  showTests(day.judged?.tests ?? []);
}
