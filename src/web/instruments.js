// The day's movers.
"use strict";

/**
 * One without a `feed` is stored, and has not ticked since the start.
 * @typedef {{symbol: string, feed: string, time: string | null, price: number | null, volatility: number | null, date: string | null,
 *   change: number | null, largest_move: number | null, rarity: Rarity | null, days_seen: number, detector_is_warm: boolean,
 *   muted_until: string | null}} Instrument
 */

const SORT_KEYS = ["rarity", "symbol", "price", "change", "largest", "volatility", "days"];
/** A price shows its age from this many seconds on. */
const OLD_PRICE = 60;

/** The daemon's time, in seconds. */
let daemonTime = 0;

/** @param {Instrument} instrument */
function ageOf({ time }) {
  const age = time ? daemonTime - secondsOf(time) : 0;
  return age >= OLD_PRICE ? `${duration(age)} old` : "";
}

/** @param {Instrument} instrument */
const remarksOn = ({ feed, time, detector_is_warm, muted_until }) => [
  feed && time ? !detector_is_warm && "still warming up for jumps" : "no tick since the start",
  muted_until && `muted until ${dateAndTime(muted_until)}`,
].filter(Boolean).join("; ");

/** @type {Table<Instrument>} */
const instrumentTable = new Table("instruments", [
  { heading: "Symbol", sort: "symbol", classes: "symbol", cell: (row) => link(row.symbol, dayOf(row.symbol), "day") },
  { heading: "Price", sort: "price", classes: "number", cell: (row) => withRemark(price(row.price), ageOf(row)) },
  { heading: "Day", sort: "change", classes: "number", cell: (row) => change(row.change) },
  { heading: "Largest move", sort: "largest", classes: "number", cell: (row) => change(row.largest_move) },
  { heading: "How rare", sort: "rarity", cell: (row) => (row.rarity ? rarityLabel(row.rarity) : MISSING) },
  { heading: "Volatility a year", sort: "volatility", classes: "number", cell: (row) => percent(row.volatility) },
  { heading: "Learnt from", sort: "days", classes: "words", cell: (row) => withRemark(counted(row.days_seen, "day"), remarksOn(row)) },
], (row) => row.symbol, (row) => ({
  symbol: row.symbol, time: row.time, price: row.price, date: row.date, day_percent: simplePercent(row.change),
  largest_move_percent: simplePercent(row.largest_move), once_in_days: row.rarity?.once_in_days, volatility: row.volatility,
  days_seen: row.days_seen, muted_until: row.muted_until,
}));

/** @param {Overview} overview @param {string} chosen */
function showInstruments({ now, instruments, matching, total }, chosen) {
  daemonTime = secondsOf(now);
  const remark = matching > instruments.length ? `The first ${instruments.length} of ${count(matching)}. Search or sort for the others.` : "";
  instrumentTable.show(instruments, total ? "No instrument matches." : "No instrument has ticked yet.", { remark, isPart: Boolean(remark), chosen, sorted: sorting(SORT_KEYS) });
}

/** The latest price of the instrument whose day is open. @param {Instrument | null} instrument */
function showLatest(instrument) {
  const words = instrument?.time
    ? `Its latest price is ${price(instrument.price)}, at ${dateAndTime(instrument.time)}${ageOf(instrument) && ` (${ageOf(instrument)})`}: ${change(instrument.change)} on ${instrument.date}.`
    : "";
  fill(byId("day-figures"), ...(words ? [words] : []));
}
