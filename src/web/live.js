// Asks the daemon for the latest once a second. Nothing is pushed, so a stalled page holds up nothing.
"use strict";

/**
 * @typedef {{now: string, is_replay: boolean, problems: string[], feeds: Feed[], sinks: Sink[], events: number, total: number,
 *   matching: number, instruments: Instrument[], chosen: Instrument | null}} Overview
 * @typedef {{is_known: boolean, has_state: boolean, dates: string[], day: Day | null}} DayAnswer
 */

const PERIOD = 1000;
const PATIENCE = 5000;
/** What is read from the state is asked for this often, unless there is a new event or another view. */
const SLOW_PERIOD = 3000;

/** The instrument that is shown while the address names none. It stays, whatever moves later. */
let firstSymbol = "";
let [lastAnswer, round] = [0, 0];
/** The last answer of each slow route. @type {Map<string, {question: string, time: number, answer: any}>} */
const answers = new Map();

/** The daemon has answered, and has said why it cannot give this. */
class Refusal extends Error {}

/** @param {string} route @param {Record<string, string | undefined>} query Empty values are left out. */
async function ask(route, query) {
  const given = /** @type {string[][]} */ (Object.entries(query).filter(([, value]) => value));
  const answer = await fetch(`api/${route}?${new URLSearchParams(given)}`, { signal: AbortSignal.timeout(PATIENCE) });
  if (answer.ok) return answer.json();
  // A proxy answers for a daemon that does not.
  throw answer.status > 500 ? new Error() : new Refusal(await answer.text());
}

/** @param {string} route @param {Record<string, string | undefined>} query @param {number} events */
async function askSlowly(route, query, events) {
  const [question, last] = [JSON.stringify([query, events]), answers.get(route)];
  if (last?.question === question && Date.now() - last.time < SLOW_PERIOD) return last.answer;
  const answer = await ask(route, query);
  answers.set(route, { question, time: Date.now(), answer });
  return answer;
}

/** @returns {Promise<Overview>} */
function askOverview() {
  const [{ search, symbol }, { key, isDescending }] = [currentView(), sorting(SORT_KEYS)];
  return ask("overview", { search, sort: key, descending: `${isDescending}`, symbol: symbol ?? firstSymbol });
}

/** @param {string} symbol @param {DayAnswer} answer */
function whyNoDay(symbol, { is_known, has_state, dates }) {
  const { date, at } = currentView();
  if (!is_known) return `This daemon knows no instrument called ${symbol}. Search for it above: capitals matter in an address.`;
  if (!dates.length && !date && !at) return "Its chart starts when its first bar closes.";
  return `There are no prices of that day${has_state ? " in the state" : ": without a state, only the latest bars are kept"}.`;
}

/** Asks for what is read from the state, and gives the function that shows it. @param {Overview} overview */
async function askTheRest({ events, total, chosen }) {
  const view = currentView();
  const symbol = view.symbol ?? firstSymbol;
  const at = /^\d{1,11}$/.test(view.at ?? "") ? view.at : "";
  /** @type {[Headlines, MovePage | null, DayAnswer | "", {whole: Move, members: Move[]} | null]} */
  const [headlines, page, day, members] = await Promise.all([
    askSlowly("headlines", {}, events),
    askSlowly("moves", { type: TYPES[view.kind ?? ""] ?? TYPES[""], search: view.search, before: view.before }, events).catch((cause) => {
      if (cause instanceof Refusal && view.before) return null;
      throw cause;
    }),
    symbol && askSlowly("day", { symbol, date: view.date, at }, events),
    view.event ? askSlowly("members", { id: view.event }, 0) : null,
  ]);
  return () => {
    showHeadlines(headlines, total, total ? "No shock: no instrument has had a move that is rare for it." : "Nothing has ticked yet.");
    showEvents(page);
    showMembers(members);
    showLatest(chosen?.symbol === symbol ? chosen : null);
    if (day) showDay(symbol, day.dates, day.day, whyNoDay(symbol, day));
    else showDay("", [], null);
  };
}

async function refresh() {
  const own = ++round;
  try {
    const overview = await askOverview();
    firstSymbol ||= overview.instruments[0]?.symbol ?? "";
    const showTheRest = await askTheRest(overview).catch((cause) => {
      if (!(cause instanceof Refusal)) throw cause;
      overview.problems.push(cause.message.trim());
      return () => {};
    });
    await released();
    if (own !== round) return;
    lastAnswer = Date.now();
    document.body.classList.remove("is-stale");
    showHealth(overview);
    showInstruments(overview, currentView().symbol ?? firstSymbol);
    showTheRest();
  } catch {
    if (own !== round) return;
    const since = lastAnswer ? ` What you see is ${duration((Date.now() - lastAnswer) / 1000)} old.` : "";
    document.body.classList.add("is-stale");
    showStatus({ level: "down", words: "no answer" }, [`The daemon does not answer.${since} This page tries again every second.`]);
  }
}

/** The refreshes that a person has caused, and that are under way. A poll would take their place. */
let asked = 0;

async function poll() {
  if (!asked) await refresh();
  // A hidden tab still shows the daemon's health in its title.
  setTimeout(poll, document.hidden ? 10 * PERIOD : PERIOD);
}

async function show() {
  asked += 1;
  await refresh();
  asked -= 1;
}

followAddress(show, async () => (await askOverview()).instruments.map((row) => row.symbol));
followLook(() => shownDay?.bars.times.length && showChart(shownDay));
document.addEventListener("visibilitychange", () => document.hidden || show());
poll();
