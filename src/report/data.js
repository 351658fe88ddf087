// The data that is embedded in the report, and how to find things in it.
"use strict";

/**
 * Variances are sums over the instruments, in %². The last two are only there for a single instrument.
 * @typedef {[date: string, days: [all: number, jumped: number, undecided: number], variances: [continuous: number, ofJumps: number, undecided: number],
 *   tricity: [statistic: number, rejects: boolean] | null, rarest: number | null]} DayRow
 * @typedef {{days: DayRow[], by_time: Record<string, number>, signature: Record<string, [sum: number, days: number]>}} DailyTotals
 * @typedef {{symbol: string, date: string, reason: string, jump_share: number | null}} JumpDay
 * @typedef {{
 *   about: {inputs: string, zone: string | null, dates: string | null, notes: string[], warnings: string[], settings: Record<string, string>},
 *   summary: {rows: number, ticks: number, dropped: Record<string, number>, first_time: string | null, last_time: string | null,
 *     instruments: number, days: number, jumps: number, bursts: number, cojumps: number, market_shocks: number},
 *   headlines: Headlines, counts: [shocks: number, jumps: number], shocks: Move[], jumps: Move[], together: [Move, members: string[]][],
 *   jump_days: JumpDay[], market: DailyTotals, instruments: [symbol: string, top: Move | null, DailyTotals][], days: PackedDay[], answers: Answer[]}} Results
 */

/** @type {Results} */
const report = JSON.parse(byId("data").textContent ?? "");
const totalsBySymbol = new Map(report.instruments.map(([symbol, , totals]) => [symbol, totals]));

/** Each instrument's days, the most notable first. @type {Map<string, PackedDay[]>} */
const daysBySymbol = new Map();
for (const day of report.days) {
  if (!daysBySymbol.has(day.symbol)) daysBySymbol.set(day.symbol, []);
  daysBySymbol.get(day.symbol)?.push(day);
}

/** The day of an instrument that has a move or a bar at this time. @param {string} symbol @param {number} at In seconds. */
function dayAt(symbol, at) {
  const near = (daysBySymbol.get(symbol) ?? []).filter((day) => Math.abs(secondsOf(day.date) - at) < 3 * 86400);
  const isWithin = (/** @type {PackedDay} */ { bars }) => {
    const { instants } = clockOf({ clocks: bars.clocks, times: unpackedTimes(bars) });
    return instants[0] - bars.seconds < at && at <= instants[instants.length - 1];
  };
  return near.find((day) => day.moves.some((move) => Math.ceil(secondsOf(move.time)) === at)) ?? near.find(isWithin);
}

/** Counts and variances over some days. The share is null without a decided day. @param {DayRow[]} days */
function sumOf(days) {
  const total = (/** @type {(day: DayRow) => number} */ figure) => days.reduce((sum, day) => sum + figure(day), 0);
  const [continuous, ofJumps] = [0, 1].map((part) => total((day) => day[2][part]));
  const [all, jumped, undecided] = [0, 1, 2].map((part) => total((day) => day[1][part]));
  return { all, jumped, undecided, share: continuous + ofJumps ? ofJumps / (continuous + ofJumps) : null };
}

/** @param {string | null} symbol */
const isSearched = (symbol) => (symbol ?? "").toLowerCase().includes((currentView().search ?? "").trim().toLowerCase());
