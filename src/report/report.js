// Shows the part of the report that the address asks for.
"use strict";

/** As one word of a shell. @param {string} text */
const quoted = (text) => (/^[\w.\/:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/** Why the page lacks a day, and how to get it. @param {string} symbol @param {string[]} dates @param {View} view @returns {Content[]} */
function whyNoDay(symbol, dates, { date, at }) {
  const isWhole = totalsBySymbol.size >= report.summary.instruments;
  if (!dates.length && isWhole) return [`This report has no instrument called ${symbol}. Search for it above: capitals matter in an address.`];
  if (dates.length && (date ? !dates.includes(date) : report.days.length >= report.summary.days)) {
    return [`${symbol} has no prices on that day${report.about.dates ? ` in this report, which is about the days ${report.about.dates}` : ""}.`];
  }
  // Without its bars, a time is only known to lie on one of two dates.
  const near = [-1, 1].map((side) => new Date(1000 * (Number(at) + side * 43200)).toJSON()?.slice(0, 10));
  const [from, to] = date ? [date, date] : at ? near : [];
  const flags = `--symbols ${quoted(symbol)}${from && to ? ` --from ${quoted(from)} --to ${quoted(to)}` : ""}`;
  const lack = dates.length ? "This page had no room for that day." : "This page had no room for that instrument, or the input lacks it.";
  return [`${lack} To get it, run the same replay with `, element("code", "", flags), " and another --out."];
}

function show() {
  const view = currentView();
  const symbol = view.symbol ?? report.days[0]?.symbol ?? "";
  const kept = daysBySymbol.get(symbol) ?? [];
  const dates = [...new Set([...kept.map((day) => day.date), ...(totalsBySymbol.get(symbol)?.days.map(([date]) => date) ?? [])])].sort();
  const day = view.date ? kept.find((own) => own.date === view.date) : view.at ? dayAt(symbol, Number(view.at)) : kept[0];
  showFindings(symbol);
  showOpenMembers();
  showDay(symbol, dates, day ? unpackedDay(day, report.answers) : null, ...(day ? [] : whyNoDay(symbol, dates, view)));
  showTotals(symbol);
}

byId("tested").toggleAttribute("open", true);
showOutline();
showQuality();
followAddress(show, () => [...new Set([...totalsBySymbol.keys(), ...daysBySymbol.keys()])].filter(isSearched));
followLook(show);
