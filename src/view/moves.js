// Moves in words: the headlines, the columns of a list, and the members of a move of the market.
"use strict";

/**
 * @typedef {{id: string, type: string, time: string, symbol: string | null, members: [number, number] | null, return: number,
 *   span: string, prices: [number, number] | null, rarity: Rarity | null, score: number | null, sigmas: number | null,
 *   holds: string | null, release: string | null, notes: string[], first_shock_at?: string}} Move
 * @typedef {{rarest: Move[], market_shocks: number, cojumps: number, together: Move | null}} Headlines
 */

/** @type {Record<string, string>} */
const KINDS = {
  shock: "Shock", market_shock: "Market shock", move: "Your rule", jump: "Jump", cojump: "Co-jump", burst: "Burst",
  warning: "Warning", retraction: "Warning, withdrawn", gap: "Gap",
};

/** Its instrument's day, or the members of a move of the market. @param {Move} move */
function moveLink({ id, symbol, members, time }) {
  if (members) return link(`${count(members[0])} of ${counted(members[1], "instrument")}`, { event: id }, "members");
  return link(symbol ?? "", dayOf(symbol ?? "", { at: `${Math.ceil(secondsOf(time))}` }), "day");
}

/** @param {Move} move */
const sizesOf = ({ score, sigmas }) =>
  [score && `${score.toFixed(0)}× its usual move`, sigmas && `${sigmas.toFixed(sigmas < 100 ? 1 : 0)} σ`].filter(Boolean).join(", ");

/** @param {Move} move */
const releaseLabel = ({ release }) => (release ? span("", " ", span("release", release)) : "");

/** @type {Record<"time" | "who" | "move" | "rarity" | "kind", Column<Move>>} */
const MOVE_COLUMNS = {
  who: { heading: "Instrument", classes: "symbol", cell: moveLink },
  time: { heading: "Time", cell: (move) => dateAndTime(move.time) },
  move: { heading: "Move", cell: (move) => withRemark(element("b", "", change(move.return)), (move.members ? "(median) " : "") + move.span) },
  rarity: { heading: "How rare", classes: "words", cell: (move) => withRemark(move.rarity ? rarityLabel(move.rarity) : "", sizesOf(move)) },
  kind: {
    heading: "What", classes: "words",
    cell: (move) => withRemark(span("", KINDS[move.type] + (move.holds ? ` with a ${move.holds}` : ""), releaseLabel(move)), move.notes.join("; ")),
  },
};

/** @param {Move} move */
const moveRecord = (move) => ({
  time: move.time, symbol: move.symbol, type: move.type, members: move.members?.[0], percent: simplePercent(move.return), span: move.span,
  price_before: move.prices?.[0], price_after: move.prices?.[1], once_in_days: move.rarity?.once_in_days, score: move.score,
  sigmas: move.sigmas, release: move.release, notes: move.notes.join("; "),
});

/** @param {string} id @param {Column<Move>[]} columns */
const moveTable = (id, columns = Object.values(MOVE_COLUMNS)) => new Table(id, columns, (move) => move.id, moveRecord);

/** As in `fell 8.00% in 1 min`. The members of a co-jump may go both ways. @param {Move} move */
const moveWords = (move) => (move.members
  ? `moved together, by a median ${change(move.return)} ${move.span}`
  : `${move.return < 0 ? "fell" : "rose"} ${size(move.return)} ${move.span}`);

/** @param {Move} move */
function headline(move) {
  const details = [dateAndTime(move.time), move.prices?.map(price).join(" to "), sizesOf({ ...move, sigmas: null }), ...move.notes];
  return element("li", tierOf(move.rarity?.once_in_days),
    element("div", "", moveLink(move), ` ${moveWords(move)} `, move.rarity ? rarityLabel(move.rarity) : "", releaseLabel(move)),
    element("div", "note", details.filter(Boolean).join(" · ")));
}

/** @param {Headlines} headlines @param {number} instruments @returns {Content[]} */
function togetherWords({ market_shocks, cojumps, together }, instruments) {
  if (together) {
    const kinds = [market_shocks && counted(market_shocks, "market shock"), cojumps && counted(cojumps, "co-jump")].filter(Boolean).join(" and ");
    const lead = market_shocks + cojumps > 1 ? "In the most notable, " : "";
    return [element("b", "", `${market_shocks ? "The market moved together" : "Several instruments jumped together"}: ${kinds}. `), lead, moveLink(together), ` ${moveWords(together)} at ${dateAndTime(together.time)}.`];
  }
  if (instruments >= 3) return ["The market did not move together: no three instruments had a shock or a jump at once that was a large enough share of those trading."];
  return instruments ? [`Whether the market moved together cannot be told from ${counted(instruments, "instrument")}: that takes three or more.`] : [];
}

/** @param {Headlines} headlines @param {number} instruments @param {string} ifNone */
function showHeadlines(headlines, instruments, ifNone) {
  fill(byId("rarest"), ...(headlines.rarest.length ? headlines.rarest.map(headline) : [element("li", "usual", ifNone)]));
  fill(byId("together-words"), ...togetherWords(headlines, instruments));
  keepOneStop(byId("rarest"));
}
moveByArrows(byId("rarest"));

const memberTable = moveTable("member-list");

/**
 * @param {{whole: Move, members: Move[]} | null} found `null` if the address names no known move of the market.
 * @param {string[]} others The members whose own move is not at hand.
 */
function showMembers(found, others = []) {
  byId("members").hidden = !currentView().event;
  fill(byId("members-close"), link("Close", { event: "" }));
  const whole = found?.whole;
  fill(byId("members-title"), whole ? `${KINDS[whole.type]} at ${dateAndTime(whole.time)}` : "This page has no such move of the market");
  fill(byId("members-words"), ...(whole?.members
    ? [`${count(whole.members[0])} of ${counted(whole.members[1], "instrument")} ${moveWords(whole)} `, whole.rarity ? rarityLabel(whole.rarity) : "", releaseLabel(whole)]
    : []));
  memberTable.show(found?.members ?? [], "", { remark: "The rarest come first." });
  fill(byId("other-members"), others.length ? `The days of these members are not on this page: ${others.join(", ")}.` : "");
}
