// Figures and elements, for both pages. Users' text only ever becomes a text node.
"use strict";

/**
 * @typedef {string | Node} Content
 * @typedef {{type: string, id: string, time: string, symbol?: string, symbols?: string[], return: number,
 *   sigmas?: number | null, textbook_sigmas?: number | null, price_before: number, price_after: number,
 *   cause?: string, from: string, release?: string | null, active?: number, members?: number, once_in_days?: number}} Happening
 */

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} tag @param {string} classes @param {Content[]} children */
function element(tag, classes, ...children) {
  const made = document.createElement(tag);
  made.className = classes;
  made.append(...children);
  return made;
}

/** @param {Content} label @param {() => void} act */
function button(label, act) {
  const made = element("button", "", label);
  made.onclick = act;
  return made;
}

/**
 * @template Row
 * @param {HTMLElement} place
 * @param {[heading: Content, classes: string, cell: (row: Row) => Content][]} columns
 * @param {Row[]} rows
 * @param {string} ifEmpty
 */
function fillTable(place, columns, rows, ifEmpty) {
  const line = (/** @type {Row} */ row) => {
    const made = element("tr", "", ...columns.map(([, classes, cell]) => element("td", classes, cell(row))));
    const link = made.querySelector("button");
    made.classList.toggle("link", link !== null);
    made.onclick = (click) => click.target === link || link?.click();
    return made;
  };
  const head = element("tr", "", ...columns.map(([heading, classes]) => element("th", classes, heading)));
  const table = element("table", "", element("thead", "", head), element("tbody", "", ...rows.map(line)));
  const focused = [...place.querySelectorAll("button")].findIndex((link) => link === document.activeElement);
  place.replaceChildren(rows.length ? table : element("p", "muted", ifEmpty));
  place.querySelectorAll("button")[focused]?.focus({ preventScroll: true });
}

/** @param {Content} figure @param {string} label */
const tile = (figure, label) => element("div", "card", element("b", "", figure), element("span", "muted", label));

const MISSING = "–";

/** @param {number} number */
const count = (number) => number.toLocaleString("en-US");

/** @param {number} number @param {string} noun */
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @param {number | null | undefined} number @param {number} decimals */
const fixed = (number, decimals, unit = "") => (number == null ? MISSING : number.toFixed(decimals) + unit);

/** @param {number | null} number */
const price = (number) =>
  number?.toLocaleString("en-US", { minimumSignificantDigits: 5, maximumSignificantDigits: number < 1e3 ? 5 : 7 }) ?? MISSING;

/** @param {number} logReturn */
function change(logReturn) {
  const percent = Math.abs(100 * Math.expm1(logReturn));
  return `${logReturn < 0 ? "▼ −" : "▲ +"}${percent.toFixed(percent < 0.1 ? 3 : 2)}%`;
}

/** The market's own clock, whatever the browser's zone. @param {string} time RFC 3339 */
const wallTime = (time) => time.slice(0, 19).replace("T", " ");

/** A burst is measured by the textbook's volatility. @param {Happening} event */
const sigmasOf = (event) => fixed(event.type === "burst" ? event.textbook_sigmas : event.sigmas, 1, " σ");

/** @param {string | null} verdict */
function verdictLabel(verdict) {
  const words = { jump: "● jump", no_jump: "✓ no jump", undecided: "? undecided" }[verdict ?? ""];
  return element("span", verdict ?? "muted", words ?? MISSING);
}
