// The list of events, with what each sink did with them.
"use strict";

/**
 * @typedef {{sink: string, fate: string, rule: string | null, reason: string | null}} Delivery
 * @typedef {Move & {deliveries: Delivery[]}} Alerted
 * @typedef {{moves: Alerted[], older: string | null}} MovePage
 */

/** The types of event behind each choice of the list. Gaps are many and mostly small, and a large one is a shock too. @type {Record<string, string>} */
const TYPES = {
  "": "shock,market_shock,move,jump,burst,cojump,warning,retraction",
  shocks: "shock,market_shock", jumps: "jump,burst,cojump,warning,retraction", market: "market_shock,cojump", rules: "move", gaps: "gap",
};

/** @param {Delivery} delivery */
function fateWords({ fate, rule }) {
  if (fate === "held") return rule === "mute" ? "muted" : `held back by ${rule}`;
  return { sent: "paged", summarised: "paged in a summary", waiting: "waiting", parked: "refused" }[fate] ?? fate;
}

/** @param {Delivery} delivery */
function deliveryLine(delivery) {
  const classes = { sent: "up", summarised: "up", waiting: "doubtful", parked: "down" }[delivery.fate] ?? "muted";
  return element("div", "", withRemark(span(classes, `${delivery.sink}: ${fateWords(delivery)}`), delivery.reason ?? ""));
}

/** @type {Table<Alerted>} */
const eventTable = new Table("events", [
  ...Object.values(MOVE_COLUMNS),
  { heading: "Alerts", classes: "words", cell: (/** @type {Alerted} */ row) => (row.deliveries.length ? span("", ...row.deliveries.map(deliveryLine)) : MISSING) },
], (row) => row.id, (row) => ({ ...moveRecord(row), alerts: row.deliveries.map((it) => `${it.sink}: ${fateWords(it)}`).join("; ") }));

/** @param {MovePage | null} page `null` if the address names a page whose place is no longer known. */
function showEvents(page) {
  const [{ before, search, kind }, { moves = [], older = null }] = [currentView(), { ...page }];
  const ifEmpty = search || kind || before ? "No event matches." : "No move yet.";
  eventTable.show(moves, page ? ifEmpty : "This page of events is no longer stored.", { remark: "The newest come first.", isPart: Boolean(older || before) });
  fill(byId("pages"), before ? link("‹ Newest", { before: "" }) : "", " ", older ? link("Older ›", { before: older }) : "");
}
