// Fills the report from the data that is embedded in it.
"use strict";

/**
 * @typedef {[test: string, seconds: number, decision: string, p: number | null, reason: string | null]} Test
 * @typedef {{symbol: string, date: string, verdict: string | null, reason: string, jump_share: number | null}} Verdict
 * @typedef {Verdict & {ticks: number, coverage: number, offset: string, tests: Test[], bars: Bars, events: Happening[]}} Chart
 * @type {{
 *   about: {inputs: string, zone: string | null, notes: string[], warnings: string[], settings: Record<string, string>},
 *   summary: {rows: number, ticks: number, dropped: Record<string, number>, first_time: string | null, last_time: string | null,
 *     instruments: number, days: number, jumps: number, bursts: number, cojumps: number},
 *   jumps: (Happening & {symbol: string})[], jump_days: Verdict[], cojumps: Happening[],
 *   market: DailyTotals, by_symbol: [string, DailyTotals][], charts: Chart[]}}
 */
const report = JSON.parse(byId("data").textContent ?? "");
const [symbolChoice, dateChoice, scopeChoice] = ["symbol", "date", "scope"].map((id) => /** @type {HTMLSelectElement} */ (byId(id)));
const totalsBySymbol = new Map(report.by_symbol);

const FOUND = ["● finds a jump", "✓ finds none"];
/** What each test asks, and its words for rejecting and for keeping its null. @type {Record<string, string[]>} */
const TESTS = {
  bns: ["Is variance above bipower variation?", ...FOUND],
  abd: ["Is a return too large for the day?", ...FOUND],
  lm: ["Is a return too large for the bars before it?", ...FOUND],
  aj_threshold: ["Do fourth powers ignore the bar length?", ...FOUND],
  aj_power: ["The same, scaled by multipower variation", ...FOUND],
  jo: ["Does swap variance differ from variance?", ...FOUND],
  minrv: ["Is variance above MinRV?", ...FOUND],
  medrv: ["Is variance above MedRV?", ...FOUND],
  cpr: ["Is variance above threshold bipower variation?", ...FOUND],
  pz: ["Is variance left above a threshold?", ...FOUND],
  aj_preaveraged: ["Is there a jump, with noise averaged out?", ...FOUND],
  aj_preaveraged_jumps: ["Can large jumps be ruled out?", "✓ rules them out", "○ cannot rule them out"],
  finite_activity: ["Are jumps finitely many?", "● no, infinitely many", "✓ they may be"],
  infinite_activity: ["Are jumps infinitely many?", "✓ no, few or none", "○ they may be"],
  infinite_variation: ["Are small returns locally normal?", "● they are not", "✓ they may be"],
  tricity: ["Are there jumps in the history?", "● finds jumps", "✓ finds none"],
  skew: ["Do the history's returns lean one way?", "● they do", "✓ no sign of it"],
  mean_jump: ["Do its jumps lean one way?", "● they do", "✓ no sign of it"],
  clustering: ["Do its jumps come in clusters?", "● they do", "✓ no sign of it"],
};

/** @param {string} symbol */
const chartsOf = (symbol) => report.charts.filter((chart) => chart.symbol === symbol);

/** @param {Chart | undefined} chart */
const opening = (chart) => chart && (() => {
  choose(chart.symbol, chart.date);
  byId("day").scrollIntoView();
});

/** The symbol, as a link if that day is charted. @param {string} symbol @param {(chart: Chart) => boolean} isIt */
function link(symbol, isIt) {
  const open = opening(chartsOf(symbol).find(isIt));
  return open ? button(symbol, open) : symbol;
}

function showFindings() {
  const { summary, about } = report;
  const jumpDays = report.market.days.reduce((sum, day) => sum + day[2], 0);
  const span = summary.first_time && summary.last_time ? `, ${wallTime(summary.first_time)} to ${wallTime(summary.last_time)}` : "";
  byId("subtitle").textContent = `${about.inputs}: ${counted(summary.instruments, "instrument")}${span}`;
  byId("banner").hidden = !about.warnings.length;
  byId("banner").append(...about.warnings.map((warning) => element("p", "", `⚠ ${warning}`)));
  byId("tiles").append(
    tile(count(summary.jumps), `jump${summary.jumps === 1 ? "" : "s"}, and ${counted(summary.bursts, "burst")}`),
    tile(`${count(jumpDays)} of ${count(summary.days)}`, "days with a jump"),
    tile(count(summary.cojumps), `market-wide move${summary.cojumps === 1 ? "" : "s"}`),
    tile(`${(100 * summary.ticks / Math.max(summary.rows, 1)).toFixed(1)}%`, `of ${counted(summary.rows, "row")} kept`),
  );
  fillTable(byId("jumps"), [
    ["Symbol", "symbol", (jump) => link(jump.symbol, (chart) => chart.events.some((event) => event.id === jump.id))],
    ["Bar ending", "", (jump) => wallTime(jump.time).replace(/:00$/, "")],
    ["Move", "number", (jump) => change(jump.return)],
    ["Size", "number optional", sigmasOf],
    ["", "optional", (jump) => [jump.type === "burst" && "burst", jump.release].filter(Boolean).join(", ")],
  ], report.jumps, "No bar jumped.");
  fillTable(byId("jump-days"), [
    ["Symbol", "symbol", (day) => link(day.symbol, (chart) => chart.date === day.date)],
    ["Date", "", (day) => day.date],
    ["Jump share", "number", (day) => fixed(day.jump_share && 100 * day.jump_share, 0, "%")],
    ["Why", "optional", (day) => day.reason],
  ], report.jump_days, "No day has the verdict jump.");
  fillTable(byId("cojumps"), [
    ["Bar ending", "", (move) => wallTime(move.time).replace(/:00$/, "")],
    ["Move", "number", (move) => change(move.return)],
    ["Jumped", "number", (move) => `${move.members} of ${move.active}`],
    ["Among them", "words optional", (move) => [move.symbols?.join(", "), move.release].filter(Boolean).join("; on ")],
  ], report.cojumps, "There was no bar in which several instruments jumped together.");

  /** @type {[number, number, string][]} */
  const parts = [
    [report.jumps.length, summary.jumps + summary.bursts, "jumps and bursts"], [report.jump_days.length, jumpDays, "days with a jump"],
    [report.cojumps.length, summary.cojumps, "market-wide moves"], [report.charts.length, summary.days, "days' charts"],
    [totalsBySymbol.size, summary.instruments, "instruments' histories"],
  ];
  const cut = parts.filter(([shown, all]) => shown < all).map(([shown, all, what]) => `${count(shown)} of ${count(all)} ${what}`);
  byId("left-out").textContent = cut.length ? `This page has the most notable ${cut.join(", ")}. The rest is left out here, and is in the CSV files beside it.` : "";
}

function showQuality() {
  const { summary, about } = report;
  const dropped = Object.entries(summary.dropped).filter(([, rows]) => rows).map(([reason, rows]) => ({ what: `Dropped: ${reason.replace("_", " ")}`, rows }));
  const rows = [{ what: "Read", rows: summary.rows }, { what: "Kept", rows: summary.ticks }, ...dropped];
  fillTable(byId("rows"), [["", "", (row) => row.what], ["Rows", "number", (row) => count(row.rows)]], rows, "");
  byId("notes").append(...about.notes.map((note) => element("li", "", note)));
  fillTable(byId("settings"), [["Setting", "", (row) => row[0]], ["Value", "words", (row) => row[1]]], Object.entries(about.settings), "");
}

/** @param {Test[]} tests */
function showTests(tests) {
  const answer = (/** @type {Test} */ [test, seconds, decision, p, reason], isAlone = false) => {
    const words = { reject: TESTS[test][1], keep: TESTS[test][2] }[decision] ?? `? undecided${isAlone && reason ? `: ${reason}` : ""}`;
    const made = element("span", { "●": "jump", "✓": "no_jump" }[words[0]] ?? "undecided", words);
    made.title = reason ?? "";
    const figure = decision === "undecided" || p === null ? "" : `, p ${p < 0.001 ? "< 0.001" : `= ${p.toFixed(3)}`}`;
    return element("div", "", element("span", "muted", `${barLength(seconds)}  `), made, element("span", "muted", figure));
  };
  const answers = (/** @type {string} */ name) => {
    const own = tests.filter((test) => test[0] === name);
    // Where no bar length decides, the first one's reason says more than a row of question marks.
    const shown = own.every((test) => test[2] === "undecided") ? own.slice(0, 1) : own;
    return element("div", "answers", ...shown.map((test) => answer(test, shown.length === 1)));
  };
  const breakable = (/** @type {string} */ name) => element("span", "", ...name.split(/(?<=_)/).flatMap((part) => [part, element("wbr", "")]));
  const names = [...new Set(tests.map((test) => test[0]))];
  fillTable(byId("tests"), [["Test", "test", breakable], ["Question", "optional", (name) => TESTS[name][0]], ["Answer, by bar length", "words", answers]], names, "The day is still open.");
}

/** @param {Chart} chart */
function showDay(chart) {
  const figures = chart.verdict ? `; ${counted(chart.ticks, "tick")} over ${Math.floor(100 * chart.coverage)}% of the session.` : "";
  byId("verdict").replaceChildren(element("b", "", verdictLabel(chart.verdict)), ` — ${chart.reason}${figures}`);
  drawBars(byId("chart"), chart.bars, chart.events, report.about.zone ?? `UTC${chart.offset}`, `${report.charts.indexOf(chart)}`);
  byId("zooms").querySelectorAll(".js-plotly-plot").forEach((zoom) => plotly.purge(zoom));
  const jumps = chart.events.filter((event) => event.type !== "gap");
  const places = jumps.map(() => element("div", ""));
  const heading = (/** @type {Happening} */ jump) =>
    element("h3", "", `${jump.time.slice(11, 19)}  ${jump.type} ${change(jump.return)}, ${sigmasOf(jump)}`);
  byId("zooms").replaceChildren(...jumps.map((jump, index) => element("div", "card", heading(jump), places[index])));
  // A day of many jumps draws each zoom only when it is scrolled to.
  const watcher = new IntersectionObserver((entries) => entries.filter((entry) => entry.isIntersecting).forEach(({ target }) => {
    watcher.unobserve(target);
    drawZoom(/** @type {HTMLElement} */ (target), chart.bars, chart.events, jumps[places.findIndex((place) => place === target)]);
  }));
  places.forEach((place, index) => (index < 4 ? drawZoom(place, chart.bars, chart.events, jumps[index]) : watcher.observe(place)));
  showTests(chart.tests);
}

/** @param {string} symbol @param {string} [date] By default its most notable. */
function choose(symbol, date) {
  const charts = chartsOf(symbol);
  const chart = charts.find((own) => own.date === date) ?? charts[0];
  const option = (/** @type {Chart} */ own) => new Option(`${own.date}  ${verdictLabel(own.verdict).textContent}`, own.date);
  dateChoice.replaceChildren(...charts.sort((a, b) => a.date.localeCompare(b.date)).map(option));
  [symbolChoice.value, dateChoice.value] = [symbol, chart?.date];
  byId("day-title").textContent = chart ? `${symbol} on ${chart.date}` : symbol;
  byId("charted").hidden = dateChoice.hidden = !chart;
  if (chart) showDay(chart);
  else byId("verdict").textContent = "None of its days is among the charted ones. Replay with --symbols to chart it.";

  const totals = scopeChoice.value === "one" ? totalsBySymbol.get(symbol) : undefined;
  byId("days-title").textContent = `${totals ? symbol : "All instruments"} over days`;
  drawTotals(totals ?? report.market, report.about.zone ?? "on each market's clock");
  drawCalendar((totals ?? report.market).days, (day) => opening((totals ? charts : report.charts).find((own) => own.date === day)));
}

showFindings();
showQuality();
const symbols = [...new Set([...totalsBySymbol.keys(), ...report.charts.map((chart) => chart.symbol)])].sort();
symbols.forEach((symbol) => symbolChoice.append(new Option(symbol, symbol)));
byId("day").hidden = byId("days").hidden = !symbols.length;
if (symbols.length) {
  scopeChoice.hidden = report.summary.instruments < 2;
  scopeChoice.value = report.market.days.length < 5 && !scopeChoice.hidden ? "all" : "one";
  symbolChoice.onchange = dateChoice.onchange = scopeChoice.onchange = () => choose(symbolChoice.value, dateChoice.value);
  followTheme(() => choose(symbolChoice.value, dateChoice.value));
  choose(report.charts[0]?.symbol ?? symbols[0]);
}
