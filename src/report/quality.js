// What became of the input's rows, and how they were read.
"use strict";

/** Why a row sets no price. @type {Record<string, string>} */
const DROP_REASONS = {
  unreadable: "It is not a row of its table: a field is missing, or is no number or time.",
  skipped: "It is of a symbol that was not asked for, has no trade or quote, or repeats a close during an outage.",
  duplicate: "The venue had sent the same trade before.",
  bad_price: "Its price is not a positive number, so it has no return.",
  outside_session: "It lies outside the market's hours. A closing auction that prints after the close is among these.",
  corrected: "The venue later cancelled or corrected the trade.",
  condition: "Its sale or quote condition says that it is not a current market price.",
  late: "It came after its bar had closed.",
  crossed: "Its bid is above its ask.",
  one_sided: "It lacks a bid or an ask.",
  behind_best: "Another venue had a better quote.",
  wide_spread: "Its spread is far wider than usual.",
  bad_print: "It was far from the last price, and the next tick went back.",
  unconfirmed: "It was far from the last price, and no tick followed to confirm it.",
};

function showQuality() {
  const { summary, about } = report;
  const dropped = Object.entries(summary.dropped).filter(([, rows]) => rows);
  const rows = [
    { what: "Read", rows: summary.rows, why: "All data rows, without headers and blank lines." },
    { what: "Kept", rows: summary.ticks, why: "It set a price." },
    ...dropped.map(([reason, rows]) => ({ what: `Dropped: ${reason.replace("_", " ")}`, rows, why: DROP_REASONS[reason] ?? "" })),
  ];
  /** @type {Table<typeof rows[0]>} */
  const rowTable = new Table("rows", [
    { heading: "", classes: "symbol", cell: (row) => row.what },
    { heading: "Rows", classes: "number", cell: (row) => count(row.rows) },
    { heading: "Why", classes: "words", cell: (row) => row.why },
  ], (row) => row.what, (row) => row);
  rowTable.show(rows, "");
  fill(byId("notes"), ...about.notes.map((note) => element("li", "", note)));
  /** @type {Table<[string, string]>} */
  const settingTable = new Table("settings", [
    { heading: "Setting", cell: ([name]) => name },
    { heading: "Value", classes: "words", cell: ([, value]) => value },
  ], ([name]) => name, ([setting, value]) => ({ setting, value }));
  settingTable.show(Object.entries(about.settings), "");
}
