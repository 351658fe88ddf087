// Numbers and times in words. Every percentage is a simple return, and every time has its zone.
"use strict";

/** @typedef {{once_in_days: number, words: string}} Rarity */

const MISSING = "–";

/** @param {number} number */
const count = (number) => number.toLocaleString("en-US");

/** @param {number} number @param {string} noun */
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @param {number | null} share */
const percent = (share, decimals = 0) => (share === null || Number.isNaN(share) ? MISSING : `${(100 * share).toFixed(decimals)}%`);

/** @param {number | null} number */
const price = (number) =>
  number?.toLocaleString("en-US", { minimumSignificantDigits: 5, maximumSignificantDigits: number < 1e3 ? 5 : 7 }) ?? MISSING;

/** @param {number | null} logReturn */
const simplePercent = (logReturn) => (logReturn === null ? null : Number((100 * Math.expm1(logReturn)).toPrecision(5)));

/** Without its sign. @param {number} logReturn */
function size(logReturn) {
  const share = Math.abs(Math.expm1(logReturn));
  return percent(share, share < 0.001 ? 3 : 2);
}

/** @param {number | null} logReturn */
const change = (logReturn) => (logReturn === null ? MISSING : `${logReturn < 0 ? "−" : logReturn > 0 ? "+" : ""}${size(logReturn)}`);

/** @param {number} seconds */
function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${count(Math.round(seconds / 86400))} days`;
}

/** @param {number} seconds */
const barLength = (seconds) => (seconds % 60 ? `${seconds}s` : `${seconds / 60}m`);

/** @param {string} time RFC 3339 */
const secondsOf = (time) => Date.parse(time) / 1000;

/** As in `UTC−4`. @param {number} offset In seconds. */
function zoneName(offset) {
  const [hours, minutes] = [Math.floor(Math.abs(offset) / 3600), Math.abs(offset) / 60 % 60];
  return offset ? `UTC${offset < 0 ? "−" : "+"}${hours}${minutes ? `:${String(minutes).padStart(2, "0")}` : ""}` : "UTC";
}

/** The time of day, with its seconds if it has any. @param {number} wallSeconds */
const timeOfDay = (wallSeconds) => new Date(1000 * wallSeconds).toISOString().slice(11, wallSeconds % 60 ? 19 : 16);

/** The market's own clock, whatever the browser's zone. @param {string} time RFC 3339 */
function dateAndTime(time) {
  const wall = secondsOf(`${time.slice(0, 19)}Z`);
  return `${time.slice(0, 10)} ${timeOfDay(wall)} ${zoneName(wall - Math.floor(secondsOf(time)))}`;
}

/** The class that colours a rarity. The steps are those of the alerts' severities. @param {number | null | undefined} days */
const tierOf = (days) => (!days || days < 5 ? "usual" : days < 20 ? "rare" : days < 250 ? "rarer" : "rarest");

/** @param {Rarity} rarity */
const rarityLabel = ({ once_in_days, words }) => span(`rarity ${tierOf(once_in_days)}`, words);

/** @param {string | null} verdict */
function verdictLabel(verdict) {
  const words = { jump: "● jump", no_jump: "✓ no jump", undecided: "? undecided" }[verdict ?? ""];
  return span(verdict ?? "muted", words ?? MISSING);
}
