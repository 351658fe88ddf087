// Reads the days that `packed.rs` has written.
"use strict";

/**
 * @typedef {Pick<Bars, "seconds" | "bound" | "reach" | "clocks"> & Record<"times" | "prices" | "returns" | "sigmas" | "volatility", string> & {decimals: number}} PackedBars
 * @typedef {Omit<Day, "bars" | "judged"> & {bars: PackedBars, judged: (Verdict & {tests: [string, string]}) | null}} PackedDay
 */

const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const BASE = 32;

/** @param {string} text */
function unpacked(text) {
  /** @type {number[]} */
  const numbers = [];
  let [number, weight, isRun] = [0, 1, false];
  for (const letter of text) {
    const digit = DIGITS.indexOf(letter);
    [number, weight] = [number + weight * (digit % BASE), weight * BASE];
    if (digit >= BASE) continue;
    if (isRun) numbers.push(...Array(number).fill(0));
    else if (number) numbers.push(number % 2 ? (number - 1) / 2 : -number / 2);
    [isRun, number, weight] = [number === 0, 0, 1];
  }
  return numbers;
}

/** @param {string} text Differences. */
function summed(text) {
  let sum = 0;
  return unpacked(text).map((difference) => (sum += difference));
}

/** Seconds on the market's clock. @param {PackedBars} bars */
const unpackedTimes = (bars) => summed(bars.times).map((time, index) => time + index * bars.seconds);

/** @param {PackedDay} day @param {Answer[]} answers @returns {Day} */
function unpackedDay(day, answers) {
  const { bars, judged } = day;
  const whole = summed(bars.prices);
  const fine = (/** @type {string} */ text) => summed(text).map((step) => (step ? Math.exp(step / 50) / 1e6 : null));
  const chances = unpacked(judged?.tests[1] ?? "").map((thousandths) => (thousandths < 0 ? null : thousandths / 1000));
  return {
    ...day,
    judged: judged && { ...judged, tests: summed(judged.tests[0]).map((number, index) => [answers[number], chances[index]]) },
    bars: {
      ...bars,
      times: unpackedTimes(bars),
      prices: whole.map((number) => Number(`${number}e${-bars.decimals}`)),
      returns: unpacked(bars.returns).map((rest, index) => rest / 10 + 1e4 * Math.log(whole[index] / whole[Math.max(0, index - 1)])),
      sigmas: fine(bars.sigmas),
      volatility: fine(bars.volatility),
    },
  };
}
