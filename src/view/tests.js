// What each daily test says of a day.
"use strict";

/**
 * @typedef {[test: string, seconds: number, decision: string, reason: string | null]} Answer
 * @typedef {[Answer, p: number | null]} Test
 */

const FOUND = ["● finds a jump", "✓ finds none"];
/** What each test asks, and its words for rejecting and for keeping its null. @type {Record<string, string[]>} */
const TESTS = {
  bns: ["Is variance above bipower variation, which jumps hardly raise?", ...FOUND],
  abd: ["Is any return too large for the day's own volatility?", ...FOUND],
  lm: ["Is the day's largest return too large for the volatility of a long window before it, earlier days included?", ...FOUND],
  lm_periodic: ["Is a return too large for its time of day?", ...FOUND],
  aj_threshold: ["Do the returns' powers stay the same on longer bars, as those of a jump do?", ...FOUND],
  aj_power: ["The same question, with an error from multipower variation", ...FOUND],
  aj_standardized: ["The same question, of returns that are divided by their neighbours' size. Fat tails count as jumps", ...FOUND],
  jo: ["Does swap variance differ from variance?", ...FOUND],
  minrv: ["Is variance above that of the smaller of each two returns?", ...FOUND],
  medrv: ["Is variance above that of the middle one of each three returns?", ...FOUND],
  cpr: ["Is variance above bipower variation without the large returns?", ...FOUND],
  pz: ["Is any variance left above a threshold?", ...FOUND],
  aj_preaveraged: ["Is there a jump, once noise is averaged out?", ...FOUND],
  aj_preaveraged_jumps: ["Can large jumps be ruled out?", "✓ rules them out", "○ cannot rule them out"],
  finite_activity: ["Are jumps finitely many?", "● no, infinitely many", "✓ they may be"],
  infinite_activity: ["Are jumps infinitely many?", "✓ no, few or none", "○ they may be"],
  infinite_variation: ["Are small returns locally normal?", "● they are not", "✓ they may be"],
  tricity: ["Do the cubed returns of up to 250 days show jumps?", "● finds jumps", "✓ finds none"],
  skew: ["Do the returns of those days lean one way?", "● they do", "✓ no sign of it"],
  mean_jump: ["Do their jumps lean one way?", "● they do", "✓ no sign of it"],
  clustering: ["Do their jumps come in clusters?", "● they do", "✓ no sign of it"],
};

/** @param {Test} test */
const answerWords = ([[name, , decision, reason]]) =>
  ({ reject: TESTS[name]?.[1] ?? "● rejects", keep: TESTS[name]?.[2] ?? "✓ does not reject" })[decision] ?? `? undecided${reason ? `: ${reason}` : ""}`;

/** @param {Test} test */
function answerLine(test) {
  const [[, seconds, decision], p] = test;
  const words = answerWords(test);
  const figure = decision === "undecided" || p === null ? "" : `, p ${p < 0.001 ? "< 0.001" : `= ${p.toFixed(3)}`}`;
  return element("div", "", span("muted", `${barLength(seconds)} `), span({ "●": "jump", "✓": "no_jump" }[words[0]] ?? "undecided", words), span("muted", figure));
}

/** Where no bar length decides, the first one's reason says more than a row of question marks. @param {Test[]} own */
const answersOf = (own) => element("div", "answers", ...(own.every(([answer]) => answer[2] === "undecided") ? own.slice(0, 1) : own).map(answerLine));

/** @type {Table<Test[]>} */
const testTable = new Table("tests", [
  { heading: "Test", classes: "symbol", cell: ([[[name]]]) => name },
  { heading: "Question", classes: "words", cell: ([[[name]]]) => TESTS[name]?.[0] ?? "" },
  { heading: "Answer, by bar length", classes: "words", cell: answersOf },
], ([[[name]]]) => name, (own) => ({
  test: own[0][0][0],
  question: TESTS[own[0][0][0]]?.[0],
  answers: own.map((test) => answerLine(test).textContent).join("; "),
}));

/** @param {Test[]} tests */
function showTests(tests) {
  const names = [...new Set(tests.map(([[name]]) => name))];
  testTable.show(names.map((name) => tests.filter(([[own]]) => own === name)), "");
}
