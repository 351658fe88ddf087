// The page of the empirical study: each table, and a plot of those that the papers draw.
"use strict";

/**
 * @typedef {{text: string, value: number | null, standard_error: number | null, published: number | null}} StudyCell
 * @typedef {{caption: string, columns: string[], rows: [string, StudyCell[]][]}} StudyTable
 * @typedef {{title: string, explanation: string, across: string | null, is_percent: boolean, lack: string | null, tables: StudyTable[]}} StudySection
 */

/** @type {{legend: string, sections: StudySection[]}} */
const study = JSON.parse(byId("data").textContent ?? "");

const LINE_COLOURS = ["#3b7dd8", "#e07b00", "#2a9d6f", "#d1404f", "#9467bd", "#a0704f", "#d667b5", "#8a94a3", "#17a2b8"];
/** A 95% interval reaches this many standard errors to each side. */
const INTERVAL = 1.96;
/** With more lines than this, their intervals would hide them. */
const MOST_LINES_WITH_INTERVALS = 3;

/** @param {StudyTable} table */
function tableElement({ caption, columns, rows }) {
  const head = element("tr", "", ...[caption, ...columns].map((name) => element("th", "", name)));
  const lines = rows.map(([name, cells]) => element("tr", "", element("td", "", name), ...cells.map((cell) => element("td", "", cell.text))));
  return element("div", "study-scroll", element("table", "study-table", element("thead", "", head), element("tbody", "", ...lines)));
}

/** The names of rows and columns are the study's own, so Plotly may have them. @param {StudyTable} table */
function tracesOf({ columns, rows }) {
  return rows.flatMap(([name, cells], index) => {
    const color = LINE_COLOURS[index % LINE_COLOURS.length];
    const shared = { x: columns, legendgroup: name };
    const errors = cells.map((cell) => INTERVAL * (cell.standard_error ?? 0));
    const error_y = { array: errors, thickness: 1, visible: rows.length <= MOST_LINES_WITH_INTERVALS && errors.some(Boolean) };
    return [
      { ...shared, name, y: cells.map((cell) => cell.value), mode: "lines+markers", line: { color }, error_y },
      { ...shared, name: `${name}, published`, y: cells.map((cell) => cell.published), mode: "markers", marker: { color, symbol: "diamond-open", size: 9 }, showlegend: false },
    ];
  });
}

/** Each of these draws one plot. @type {(() => void)[]} */
const drawings = [];

/** @param {StudySection} section @param {StudyTable} table */
function card({ across, is_percent }, table) {
  if (across === null) return element("div", "card study-card", tableElement(table));
  const place = element("div", "study-plot");
  drawings.push(() => draw(place, 320, tracesOf(table), {
    showlegend: true,
    xaxis: axis(across, { type: "category" }),
    yaxis: axis("", { ticksuffix: is_percent ? "%" : "" }),
  }));
  return element("div", "card study-card", tableElement(table), place);
}

byId("legend").textContent = `${study.legend} In a plot, diamonds are published figures and bars are 95% intervals.`;
byId("sections").append(...study.sections.map((section) => element("section", "",
  element("h2", "", section.title),
  element("p", "muted", section.lack ?? section.explanation),
  ...section.tables.map((table) => card(section, table)),
)));

const drawPlots = () => drawings.forEach((drawing) => drawing());
drawPlots();
followLook(drawPlots);
