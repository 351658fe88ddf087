// The top of the report: what moved, and the lists of moves and instruments.
"use strict";

/** @typedef {ReturnType<typeof sumOf> & {symbol: string, top: Move | null}} InstrumentRow */

/** The figure by which each column sorts. The first is the default. @type {Record<string, (row: InstrumentRow) => number>} */
const SORT_FIGURES = {
  rarity: ({ top }) => top?.rarity?.once_in_days ?? -1 / (top?.sigmas ?? 1e-9),
  symbol: () => 0,
  largest: ({ top }) => Math.abs(top?.return ?? 0),
  days: (row) => row.all,
  jumped: (row) => row.jumped,
  undecided: (row) => row.undecided,
  share: (row) => row.share ?? -1,
};

const instrumentRows = report.instruments.map(([symbol, top, totals]) => ({ symbol, top, ...sumOf(totals.days) }));
const [listedMoves, marketMoves] = [moveTable("moves"), moveTable("together")];

/** @type {Table<InstrumentRow>} */
const instrumentTable = new Table("instruments", [
  { heading: "Symbol", sort: "symbol", classes: "symbol", cell: (row) => link(row.symbol, { ...dayOf(row.symbol), scope: "" }, "day") },
  { heading: "Most notable move", sort: "largest", cell: ({ top }) => (top ? withRemark(change(top.return), dateAndTime(top.time)) : "no shock and no jump") },
  { heading: "How rare", sort: "rarity", classes: "words", cell: ({ top }) => (top?.rarity ? rarityLabel(top.rarity) : top ? "no shock" : MISSING) },
  { heading: "Days", sort: "days", classes: "number", cell: (row) => count(row.all) },
  { heading: "With a jump", sort: "jumped", classes: "number", cell: (row) => count(row.jumped) },
  { heading: "Undecided", sort: "undecided", classes: "number", cell: (row) => count(row.undecided) },
  { heading: "Jump share", sort: "share", classes: "number", cell: (row) => percent(row.share, 1) },
], (row) => row.symbol, ({ symbol, top, all, jumped, undecided, share }) => ({
  symbol, move_time: top?.time, move_percent: simplePercent(top?.return ?? null), once_in_days: top?.rarity?.once_in_days,
  days: all, days_with_a_jump: jumped, undecided_days: undecided, jump_share: share,
}));

/** @param {Content} figure @param {string} label */
const tile = (figure, label) => element("div", "card", element("b", "", figure), span("muted", label));

function showOutline() {
  const { summary, about, counts } = report;
  const { all, jumped, undecided, share } = sumOf(report.market.days);
  const times = summary.first_time && summary.last_time ? `, from ${dateAndTime(summary.first_time)} to ${dateAndTime(summary.last_time)}` : "";
  const dates = about.dates ? `The days ${about.dates}, out of ` : "";
  fill(byId("subtitle"), `${dates}${about.inputs}: ${counted(summary.instruments, "instrument")}${times}.`);
  byId("banner").hidden = !about.warnings.length;
  fill(byId("banner"), ...about.warnings.map((warning) => element("p", "", `⚠ ${warning}`)));
  const noun = summary.instruments > 1 ? "instruments' days" : "days";
  fill(byId("tiles"),
    tile(count(counts[0]), `shock${counts[0] === 1 ? "" : "s"}, counting an episode once`),
    tile(count(summary.jumps), `jump${summary.jumps === 1 ? "" : "s"}, and ${counted(summary.bursts, "burst")}`),
    tile(`${count(jumped)} of ${count(all)}`, `${noun} had a jump; ${count(undecided)} undecided`),
    tile(percent(share, 1), "of the decided days' variance came from jumps"),
    tile(percent(summary.ticks / Math.max(summary.rows, 1), 1), `of the input's ${counted(summary.rows, "row")} set a price`));
  byId("market").hidden = !report.together.length;

  /** @type {[number, number, string][]} */
  const parts = [[report.days.length, summary.days, noun], [totalsBySymbol.size, summary.instruments, "instruments"]];
  const cut = parts.filter(([kept, whole]) => kept < whole).map(([kept, whole, what]) => `${count(kept)} of ${count(whole)} ${what}`);
  if (cut.length) fill(byId("left-out"), `This page has room for the most notable ${cut.join(" and ")}. The tables beside it have all of them.`);
}

/** @param {number} listed @param {number} all */
const listedRemark = (listed, all) => (listed < all ? `The list holds the first ${count(listed)} of ${count(all)}. The tables beside this page have all.` : "");

/** @param {string} chosen */
function showFindings(chosen) {
  const { search, kind, event } = currentView();
  const { headlines, summary, counts, together } = report;
  showHeadlines({ ...headlines, market_shocks: summary.market_shocks, cojumps: summary.cojumps }, summary.instruments,
    `No shock: no instrument had a move that is rare for it.${counts[1] ? " The jumps are listed below." : ""}`);

  const isOfJumps = kind === "jumps" || !report.shocks.length;
  /** @type {HTMLSelectElement} */ (byId("kind")).value = isOfJumps ? "jumps" : "";
  const isWanted = (/** @type {Move} */ move) => (isOfJumps ? move.sigmas !== null : move.rarity !== null);
  const figure = (/** @type {Move} */ move) => (isOfJumps ? move.sigmas : move.rarity?.once_in_days) ?? 0;
  const top = isOfJumps ? report.jumps : report.shocks;
  // A search also finds the lesser moves of the days that are kept.
  const kept = search ? report.days.filter((day) => isSearched(day.symbol)).flatMap((day) => day.moves).filter(isWanted) : [];
  const moves = new Map([...top.filter((move) => isSearched(move.symbol)), ...kept].map((move) => [move.id, move]));
  listedMoves.show([...moves.values()].sort((a, b) => figure(b) - figure(a)), search ? "No move matches." : "No bar jumped.",
    { remark: search ? "" : listedRemark(top.length, counts[Number(isOfJumps)]), isPart: top.length < counts[Number(isOfJumps)] });
  marketMoves.show(together.filter(([, members]) => members.some(isSearched)).map(([move]) => move), "No member matches.",
    { chosen: event, remark: "Market shocks come first, and stand for the co-jumps within them. Choose one to see its members." });

  const sorted = sorting(Object.keys(SORT_FIGURES));
  const order = (/** @type {InstrumentRow} */ a, /** @type {InstrumentRow} */ b) =>
    (SORT_FIGURES[sorted.key](a) - SORT_FIGURES[sorted.key](b) || (sorted.key === "symbol" ? a.symbol.localeCompare(b.symbol) : 0)) * (sorted.isDescending ? -1 : 1);
  instrumentTable.show(instrumentRows.filter((row) => isSearched(row.symbol)).sort(order), "No instrument matches.", { chosen, sorted });
}

/** Each member's own move is taken from its day. */
function showOpenMembers() {
  const [whole, symbols] = report.together.find(([move]) => move.id === currentView().event) ?? [];
  if (!whole || !symbols) return showMembers(null);
  const time = secondsOf(whole.time);
  const first = whole.first_shock_at ? secondsOf(whole.first_shock_at) : time - 299;
  const isPart = (/** @type {Move} */ move) => (whole.type === "cojump"
    ? ["jump", "burst"].includes(move.type) && secondsOf(move.time) === time
    : move.type === "shock" && move.return * whole.return > 0 && first <= secondsOf(move.time) && secondsOf(move.time) <= 60 * Math.ceil(time / 60));
  const byRarity = (/** @type {Move} */ a, /** @type {Move} */ b) =>
    (b.rarity?.once_in_days ?? 0) - (a.rarity?.once_in_days ?? 0) || (b.sigmas ?? 0) - (a.sigmas ?? 0);
  const own = symbols.map((symbol) =>
    (daysBySymbol.get(symbol) ?? []).flatMap((day) => [...day.moves, ...day.folded]).filter(isPart).sort(byRarity).at(0));
  const members = own.flatMap((move) => move ?? []).sort(byRarity);
  showMembers({ whole, members }, symbols.filter((_, index) => !own[index]));
}
