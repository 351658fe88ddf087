// What all charts share. Plotly takes markup in its labels, so no user's text is ever given to it.
"use strict";

/** @typedef {Record<string, any>} Settings */

const plotly = /** @type {any} */ (window).Plotly;

/** @param {string} name */
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

/** @param {string} title @param {Settings} more */
const axis = (title, more = {}) => ({
  title: { text: title, font: { size: 11 }, standoff: 8 },
  gridcolor: colour("line"), linecolor: colour("line"), zerolinecolor: colour("idle"),
  automargin: true, exponentformat: "none", fixedrange: true, ...more,
});

/** @param {HTMLElement} place @param {number} height @param {Settings[]} traces @param {Settings} layout */
function draw(place, height, traces, layout) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") };
  const isTouched = matchMedia("(pointer: coarse)").matches;
  place.style.height = `${height}px`;
  plotly.react(place, traces, {
    width: place.clientWidth, height, font, margin: { l: 8, r: 14, t: 8, b: 8 }, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" }, showlegend: false, dragmode: isTouched ? false : "zoom",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { ...font, color: colour("text") } },
    ...layout,
  }, { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false });
}

/** What a chart depends on beside its data. */
const look = () => `${document.body.clientWidth} ${colour("text")}`;

/** Plotly copies its colours and its width, so a change of either needs a new drawing. @param {() => void} redraw */
function followLook(redraw) {
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
  addEventListener("resize", redraw);
  for (const event of ["beforeprint", "afterprint"]) {
    addEventListener(event, () => {
      document.documentElement.classList.toggle("printing", event === "beforeprint");
      redraw();
    });
  }
}
