// How the daemon is doing. All of it is the daemon's own knowledge, so a reload changes nothing.
"use strict";

/**
 * @typedef {{name: string, is_up: boolean, is_open: boolean, ticks: number, lag_seconds: number, quiet_seconds: number, reconnects: number}} Feed
 * @typedef {{name: string, has_been_tried: boolean, problem: string | null}} Sink
 * @typedef {{level: "down" | "doubtful" | "up" | "muted", words: string}} Condition
 */

/** Ticks that are later than this, or an open market that is quiet for longer, are not called live. */
const MOST_SECONDS = 30;
/** The worst comes first. */
const SIGNS = { down: "✕", doubtful: "⚠", up: "●", muted: "○" };

/** @param {Feed} feed @param {Overview} overview @returns {Condition} */
function feedCondition({ name, is_up, is_open, ticks, lag_seconds, quiet_seconds }, { is_replay, problems }) {
  const has = (/** @type {string} */ problem) => problems.some((text) => text.includes(`${problem}: ${name}: `));
  if (is_replay) return { level: "muted", words: "replaying a file" };
  if (!is_up) return { level: "down", words: "not connected" };
  if (has("silent")) return { level: "down", words: `silent for ${duration(quiet_seconds)}` };
  if (has("dropping")) return { level: "down", words: "losing ticks" };
  if (has("unsteady")) return { level: "down", words: "keeps reconnecting" };
  if (has("cold")) return { level: "down", words: "without history" };
  if (has("fetching history")) return { level: "doubtful", words: "fetching history" };
  if (quiet_seconds > MOST_SECONDS || !ticks) {
    return is_open ? { level: "doubtful", words: ticks ? `no tick for ${duration(quiet_seconds)}` : "no tick yet" } : { level: "muted", words: "the market is shut" };
  }
  return lag_seconds > MOST_SECONDS ? { level: "doubtful", words: `${duration(lag_seconds)} late` } : { level: "up", words: "live" };
}

/** @param {Sink} sink @returns {Condition} */
function sinkCondition({ has_been_tried, problem }) {
  if (problem) return { level: "down", words: "not taking alerts" };
  return has_been_tried ? { level: "up", words: "takes alerts" } : { level: "muted", words: "no alert since the start" };
}

/** @param {Condition} condition */
const conditionLabel = ({ level, words }) => span(level, `${SIGNS[level]} ${words}`);

/** @param {string} name @param {Condition} condition @param {string} details */
const partCard = (name, condition, details) =>
  element("div", "card", element("b", "", `${name} `), conditionLabel(condition), element("p", "note", details));

/** @param {Condition} worst @param {string[]} problems */
function showStatus(worst, problems) {
  fill(byId("status"), element("b", "", conditionLabel(worst)));
  fill(byId("banner"), ...problems.map((problem) => element("div", "", `⚠ ${problem}`)));
  Object.assign(byId("banner"), { hidden: !problems.length, className: worst.level === "down" ? "down" : "doubtful" });
  document.title = worst.level === "up" ? "jumpwatch" : `${SIGNS[worst.level]} ${worst.words} · jumpwatch`;
}

/** @param {Overview} overview */
function showHealth(overview) {
  const { feeds, sinks } = overview;
  const failing = sinks.filter((sink) => sink.problem);
  const problems = [...overview.problems.flatMap((text) => text.split("\n")), ...failing.map((sink) => `the sink ${sink.name} fails: ${sink.problem}`)];
  const named = (/** @type {string} */ name, /** @type {Condition} */ { level, words }) =>
    ({ level, words: level === "up" || level === "muted" ? words : `${name}: ${words}` });
  /** @type {Condition[]} */
  const conditions = [...feeds.map((feed) => named(feed.name, feedCondition(feed, overview))), ...failing.map((sink) => named(sink.name, sinkCondition(sink)))];
  // The rest are about what is written, or about the start.
  const other = problems.find((problem) => !/^(not connected|silent|dropping|unsteady|cold|fetching history): /.test(problem));
  conditions.push({ level: other && other !== "starting" ? "down" : "muted", words: other && other !== "starting" ? "see below" : "starting" });
  const order = Object.keys(SIGNS);
  showStatus(conditions.sort((a, b) => order.indexOf(a.level) - order.indexOf(b.level))[0], problems);

  const figures = (/** @type {Feed} */ feed) => [
    `${counted(feed.ticks, "tick")} since the start`,
    ...(overview.is_replay || !feed.ticks ? [] : [`the last came ${duration(feed.quiet_seconds)} ago`, `${duration(Math.max(0, feed.lag_seconds))} after its stamp`]),
    counted(feed.reconnects, "reconnect"),
  ].join(" · ");
  fill(byId("feeds"),
    ...feeds.map((feed) => partCard(`Feed ${feed.name}`, feedCondition(feed, overview), figures(feed))),
    ...sinks.map((sink) => partCard(`Sink ${sink.name}`, sinkCondition(sink), sink.problem ?? "")),
    sinks.length ? "" : element("div", "card muted", "This process has no sink, so it pages nobody."));
}
