// The report's charts over days.
"use strict";

/**
 * A date, its instruments, those with a jump, those undecided, the sums of their continuous and jump
 * variances in %², and for one instrument tricity's statistic and whether it rejects.
 * @typedef {[string, number, number, number, number, number, number | null, boolean]} DayRow
 * @typedef {{days: DayRow[], by_time: Record<string, number>, signature: Record<string, [sum: number, days: number]>}} DailyTotals
 */

/** @param {number} seconds */
const barLength = (seconds) => (seconds % 60 ? `${seconds}s` : `${seconds / 60}m`);

/** @param {DayRow[]} days @param {HTMLElement} place */
function dateAxis(days, place) {
  const isShort = days.length <= 10;
  return axis("", { type: isShort ? "category" : "date", tickangle: 0, nticks: Math.max(2, place.clientWidth / 95) });
}

/** @param {DailyTotals} totals @param {string} zone */
function drawTotals({ days, by_time, signature }, zone) {
  const x = days.map((day) => day[0]);
  const part = (/** @type {string} */ name, /** @type {4 | 5} */ index, /** @type {Settings} */ marker) => ({
    name, type: "bar", x, y: days.map((day) => day[index] / day[1]), marker, hovertemplate: `%{x}  %{y:.3f} %²<extra>${name}</extra>`,
  });
  const edge = (/** @type {string} */ name) => ({ color: colour(name), line: { color: colour(name), width: days.length > 300 ? 0.5 : 0 } });
  draw(byId("variance"), 260, [part("Continuous, below", 4, edge("price")), part("Jumps, on top", 5, edge("jump"))], {
    barmode: "stack", bargap: days.length < 5 ? 0.8 : 0.15, showlegend: true,
    xaxis: dateAxis(days, byId("variance")), yaxis: axis("Variance of a day, %²"),
  });

  const decided = days.filter((day) => day[6] !== null);
  const rejected = decided.filter((day) => day[7]);
  byId("tricity").hidden = !decided.length;
  byId("tricity-note").textContent = decided.length
    ? "The evidence for jumps in the latest 250 days. Up and down jumps cancel."
    : "Tricity needs 20 whole days of one instrument.";
  if (decided.length) {
    const path = { x, y: days.map((day) => day[6]), mode: "lines", line: { color: colour("price"), width: 1.5 }, name: "Statistic" };
    const dots = { x: rejected.map((day) => day[0]), y: rejected.map((day) => day[6]), mode: "markers", marker: { color: colour("jump"), size: 5 }, name: "Finds jumps" };
    draw(byId("tricity"), 230, [path, dots], { showlegend: true, xaxis: dateAxis(days, byId("tricity")), yaxis: axis("Statistic, σ") });
  }

  const slots = Object.keys(by_time).map(Number);
  const bars = {
    type: "bar", x: slots.map((slot) => stamp(1800 * slot + 900)), y: Object.values(by_time), width: 1600e3,
    marker: { color: colour("jump") }, hovertemplate: "%{y} in the half hour around %{x|%H:%M}<extra></extra>",
  };
  draw(byId("by-time"), 230, [bars], {
    xaxis: axis(`Time, ${zone}`, { type: "date", tickformat: "%H:%M", nticks: 6, tickangle: 0 }),
    yaxis: axis("Jumps in a half hour", { range: [0, 1.05 * Math.max(4, ...bars.y)], nticks: 5, tickformat: "d" }),
  });

  const grids = Object.keys(signature);
  const volatility = Object.values(signature).map(([sum, number]) => Math.sqrt(sum / number));
  const line = { x: grids.map((grid) => barLength(Number(grid))), y: volatility, mode: "lines+markers", line: { color: colour("price") }, hovertemplate: "%{x}  %{y:.3f}%<extra></extra>" };
  draw(byId("signature"), 230, [line], {
    xaxis: axis("Bar length", { type: "category" }), yaxis: axis("Volatility of a day, %", { range: [0, 1.15 * Math.max(1e-9, ...volatility)] }),
  });
}

/** A block of weeks for each year, newest first. @param {DayRow[]} days @param {(date: string) => (() => void) | undefined} opening */
function drawCalendar(days, opening) {
  const dayNumber = (/** @type {string} */ date) => Date.parse(date) / 864e5 + 3;
  const at = (/** @type {HTMLElement} */ cell, /** @type {number} */ row, /** @type {number} */ column) => {
    cell.style.gridArea = `${row} / ${column}`;
    return cell;
  };
  const years = [...new Set(days.map((day) => day[0].slice(0, 4)))].reverse().map((year) => {
    const own = days.filter((day) => day[0].startsWith(year));
    const week = (/** @type {string} */ date) => Math.floor(dayNumber(date) / 7) - Math.floor(dayNumber(own[0][0]) / 7) + 2;
    const block = element("div", "year", at(element("b", "", year), 1, 1));
    block.style.setProperty("--weeks", `${week(own[own.length - 1][0]) - 1}`);
    block.append(...["Mon", "Wed", "Fri"].map((name, index) => at(element("span", "", name), 2 * index + 2, 1)));
    let [month, labelled] = ["", -9];
    for (const [date, instruments, jumped, undecided] of own) {
      if (date.slice(5, 7) !== month && week(date) >= labelled + 2) {
        [month, labelled] = [date.slice(5, 7), week(date)];
        block.append(at(element("span", "", new Date(date).toLocaleString("en-US", { month: "short", timeZone: "UTC" })), 1, labelled));
      }
      const verdict = jumped ? "jump" : undecided === instruments ? "undecided" : "no_jump";
      const open = opening(date);
      const cell = button({ jump: "●", undecided: "?", no_jump: "" }[verdict], () => open?.());
      cell.className = verdict;
      cell.toggleAttribute("disabled", !open);
      cell.title = `${date}: ${instruments > 1 ? `${jumped} of ${count(instruments)} with a jump` : verdict.replace("_", " ")}`;
      cell.style.setProperty("--share", `${25 + 45 * jumped / instruments}%`);
      block.append(at(cell, dayNumber(date) % 7 + 2, week(date)));
    }
    return block;
  });
  byId("calendar").replaceChildren(...years);
}
