// The report's charts and tables over days, of one instrument or of them all.
"use strict";

/** @type {Table<ReturnType<typeof sumOf> & {years: string}>} */
const shareTable = new Table("shares", [
  { heading: "Year", classes: "symbol", cell: (row) => row.years },
  { heading: "Days", classes: "number", cell: (row) => count(row.all) },
  { heading: "With a jump", classes: "number", cell: (row) => count(row.jumped) },
  { heading: "Without", classes: "number", cell: (row) => count(row.all - row.jumped - row.undecided) },
  { heading: "Undecided", classes: "number", cell: (row) => count(row.undecided) },
  { heading: "Jump share", classes: "number", cell: (row) => percent(row.share, 1) },
], (row) => row.years, (row) => ({ year: row.years, days: row.all, days_with_a_jump: row.jumped, undecided_days: row.undecided, jump_share: row.share }));

/** @type {Table<JumpDay>} */
const jumpDayTable = new Table("jump-days", [
  { heading: "Symbol", classes: "symbol", cell: (day) => link(day.symbol, dayOf(day.symbol, { date: day.date }), "day") },
  { heading: "Date", cell: (day) => day.date },
  { heading: "Jump share", classes: "number", cell: (day) => percent(day.jump_share) },
  { heading: "Why", classes: "words", cell: (day) => day.reason },
], (day) => `${day.date} ${day.symbol}`, ({ symbol, date, jump_share, reason }) => ({ symbol, date, jump_share, reason }));

/** @param {DayRow[]} days */
const yearsOf = (days) => [...new Set(days.map(([date]) => date.slice(0, 4)))];

/** @param {DayRow[]} days @param {HTMLElement} place */
const dateAxis = (days, place) =>
  axis("", { type: days.length <= 10 ? "category" : "date", tickangle: 0, nticks: Math.max(2, place.clientWidth / 95) });

/** @param {DayRow[]} days @param {boolean} isMean */
function drawVariance(days, isMean) {
  const parts = [["Continuous", "price"], ["From jumps", "rarest"], ["Undecided day", "idle"]].map(([name, tint], part) => ({
    name, type: "bar", x: days.map(([date]) => date), y: days.map(([, [all], variances]) => variances[part] / all),
    marker: { color: colour(tint), line: { color: colour(tint), width: days.length > 300 ? 0.5 : 0 } },
    hovertemplate: `%{x}  %{y:.3f} %²<extra>${name}</extra>`,
  }));
  draw(byId("variance"), 260, parts, {
    barmode: "stack", bargap: days.length < 5 ? 0.8 : 0.15, showlegend: true,
    xaxis: dateAxis(days, byId("variance")), yaxis: axis(isMean ? "Mean over instruments, %²" : "Variance of the day, %²"),
  });
}

/** @param {DayRow[]} days @param {boolean} isMean */
function drawTricity(days, isMean) {
  const decided = isMean ? [] : days.filter((day) => day[3]);
  const rejected = decided.filter((day) => day[3]?.[1]);
  const last = decided.at(-1);
  const answer = last
    ? `As of ${last[0]}, tricity ${last[3]?.[1] ? "finds jumps" : "finds no jumps"} in the history. It found them on ${count(rejected.length)} of the ${counted(decided.length, "day")} on which it could decide.`
    : isMean ? "Tricity is about one instrument. Choose one to see its answer." : "Tricity has no answer: it needs 20 whole days of the instrument.";
  fill(byId("tricity-answer"), answer);
  byId("tricity").hidden = !last;
  if (!last) return;
  const points = (/** @type {DayRow[]} */ own) => ({ x: own.map(([date]) => date), y: own.map((day) => day[3]?.[0]) });
  draw(byId("tricity"), 230, [
    { ...points(days), mode: "lines", line: { color: colour("price"), width: 1.5 }, name: "Statistic" },
    { ...points(rejected), mode: "markers", marker: { color: colour("rarest"), size: 5 }, name: "Finds jumps" },
  ], { showlegend: true, xaxis: dateAxis(days, byId("tricity")), yaxis: axis("Standard errors from zero") });
}

/** @param {DailyTotals} totals */
function drawProfiles({ by_time, signature }) {
  const bars = {
    type: "bar", x: Object.keys(by_time).map((slot) => `1970-01-01 ${timeOfDay(1800 * Number(slot) + 900)}`), y: Object.values(by_time), width: 1600e3,
    marker: { color: colour("rarest") }, hovertemplate: "%{y} in the half hour around %{x|%H:%M}<extra></extra>",
  };
  draw(byId("by-time"), 230, [bars], {
    xaxis: axis(`Time, ${report.about.zone ?? "on each market's clock"}`, { type: "date", tickformat: "%H:%M", nticks: 6, tickangle: 0 }),
    yaxis: axis("Jumps in a half hour", { range: [0, 1.05 * Math.max(4, ...bars.y)], nticks: 5, tickformat: "d" }),
  });
  const volatility = Object.values(signature).map(([sum, number]) => Math.sqrt(sum / number));
  const lengths = Object.keys(signature).map((seconds) => barLength(Number(seconds)));
  draw(byId("signature"), 230, [{ x: lengths, y: volatility, mode: "lines+markers", line: { color: colour("price") }, hovertemplate: "%{x}  %{y:.3f}%<extra></extra>" }], {
    xaxis: axis("Bar length", { type: "category" }), yaxis: axis("Root of a day's mean variance, %", { range: [0, 1.15 * Math.max(1e-9, ...volatility)] }),
  });
}

/** @param {DayRow} day @param {string} symbol */
function calendarCell([date, [all, jumped, undecided], , , rarest], symbol) {
  const verdict = jumped ? "jump" : 2 * undecided > all ? "undecided" : "no_jump";
  const cell = link({ jump: "●", undecided: "?", no_jump: "" }[verdict], {}, "day");
  // The rest of the view is added only now, so that a search need not make the calendar again.
  cell.setAttribute("href", `#${new URLSearchParams({ symbol, date })}`);
  cell.onclick = () => cell.setAttribute("href", addressWith(dayOf(symbol, { date })));
  cell.className = `${verdict} ${all > 1 ? (jumped ? "rarest" : "usual") : tierOf(rarest && Math.max(5, rarest))}`;
  cell.style.setProperty("--share", `${all > 1 ? 12 + 60 * jumped / all : rarest ? 55 : 12}%`);
  const words = all > 1 ? `${count(jumped)} of ${count(all)} with a jump, ${count(undecided)} undecided` : verdict.replace("_", " ");
  cell.title = `${date}: ${words}${rarest ? ", a shock" : ""}`;
  cell.ariaLabel = cell.title;
  return cell;
}

/** A block of weeks for each year. @param {DayRow[]} days @param {(date: string) => string} symbolOn */
function drawCalendar(days, symbolOn) {
  const dayNumber = (/** @type {string} */ date) => Date.parse(date) / 864e5 + 3;
  const at = (/** @type {HTMLElement} */ cell, /** @type {number} */ row, /** @type {number} */ column) => {
    cell.style.gridArea = `${row} / ${column}`;
    return cell;
  };
  const years = yearsOf(days).map((year) => {
    const own = days.filter(([date]) => date.startsWith(year));
    const week = (/** @type {string} */ date) => Math.floor(dayNumber(date) / 7) - Math.floor(dayNumber(own[0][0]) / 7) + 2;
    const block = element("div", "year", at(element("b", "", year), 1, 1));
    block.style.setProperty("--weeks", `${week(own[own.length - 1][0]) - 1}`);
    block.append(...["Mon", "Wed", "Fri"].map((name, index) => at(span("", name), 2 * index + 2, 1)));
    let [month, labelled] = ["", -9];
    for (const day of own) {
      const [date] = day;
      if (date.slice(5, 7) !== month && week(date) >= labelled + 3) {
        [month, labelled] = [date.slice(5, 7), week(date)];
        block.append(at(span("", new Date(date).toLocaleString("en-US", { month: "short", timeZone: "UTC" })), 1, labelled));
      }
      block.append(at(calendarCell(day, symbolOn(date)), dayNumber(date) % 7 + 2, week(date)));
    }
    return block;
  });
  byId("calendar").replaceChildren(...years);
  keepOneStop(byId("calendar"));
}
moveByArrows(byId("calendar"), 5);

/** Those that are kept, the most notable first. @param {string} symbol @param {DayRow[]} days @returns {JumpDay[]} */
function jumpDaysOf(symbol, days) {
  const shares = new Map(days.map((day) => [day[0], sumOf([day]).share]));
  return (daysBySymbol.get(symbol) ?? []).flatMap(({ date, judged }) =>
    (judged?.verdict === "jump" ? [{ symbol, date, reason: judged.reason, jump_share: shares.get(date) ?? null }] : []));
}

let drawnTotals = "";

/** @param {string} symbol */
function showTotals(symbol) {
  const isOfMany = report.summary.instruments > 1;
  const { scope = report.market.days.length < 5 ? "all" : "one" } = currentView();
  const own = scope === "all" && isOfMany ? undefined : totalsBySymbol.get(symbol);
  const totals = own ?? report.market;
  const { days } = totals;
  byId("days").hidden = !days.length;
  fill(byId("days-title"), `${own ? symbol : isOfMany ? "All instruments" : "The instrument"} over days`);
  fill(byId("scope"), isOfMany && totalsBySymbol.has(symbol) ? link(own ? "Show all instruments" : `Show only ${symbol}`, { scope: own ? "all" : "one" }) : "");
  const jumpDays = own ? jumpDaysOf(symbol, days) : report.jump_days;
  jumpDayTable.show(jumpDays, sumOf(days).jumped ? "None is among the most notable. The calendar has them all." : "No day has the verdict jump.",
    { remark: listedRemark(jumpDays.length, sumOf(days).jumped), isPart: jumpDays.length < sumOf(days).jumped });

  const wanted = JSON.stringify([own ? symbol : "", look()]);
  if (wanted === drawnTotals || !days.length) return;
  drawnTotals = wanted;
  const years = yearsOf(days).map((year) => ({ years: year, ...sumOf(days.filter(([date]) => date.startsWith(year))) }));
  const isMean = !own && isOfMany;
  shareTable.show(years.length > 1 ? [...years, { years: "All", ...sumOf(days) }] : years, "", { remark: isMean ? "Each instrument's day counts as one, and their variances are added up." : "" });
  drawVariance(days, isMean);
  drawTricity(days, isMean);
  drawProfiles(totals);
  const mostNotable = new Map([...report.days].reverse().map((day) => [day.date, day.symbol]));
  drawCalendar(days, (date) => (own ? symbol : mostNotable.get(date) ?? symbol));
  fill(byId("calendar-note"), isMean
    ? "● some instrument had a jump, and the colour deepens with their share; ? most were undecided. A day opens its most notable instrument."
    : "● a jump; ? undecided; no sign: no jump. A coloured day had a shock, from yellow to red by its rarity. Choose a day to open it.");
}
