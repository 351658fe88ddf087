// A table or a calendar is one stop of the Tab key, and the arrow keys move within it.
"use strict";

/** Makes one link of a group its stop: the focused one, or else the one that was. @param {Element} group */
function keepOneStop(group) {
  const links = [...group.querySelectorAll("a")];
  const stop = links.find((link) => link === document.activeElement) ?? links.find((link) => link.getAttribute("tabindex") === "0") ?? links[0];
  for (const link of links) {
    const index = link === stop ? "0" : "-1";
    if (link.getAttribute("tabindex") !== index) link.setAttribute("tabindex", index);
  }
}

/** @param {HTMLElement} group @param {number} across How many links the left and right arrows pass. */
function moveByArrows(group, across = 1) {
  group.addEventListener("focusin", () => keepOneStop(group));
  group.addEventListener("keydown", (press) => {
    const links = [...group.querySelectorAll("a")];
    const steps = { ArrowDown: 1, ArrowUp: -1, ArrowRight: across, ArrowLeft: -across, PageDown: 10, PageUp: -10, End: Infinity, Home: -Infinity };
    const step = steps[/** @type {keyof steps} */ (press.key)];
    if (!step || press.altKey || press.metaKey || press.ctrlKey) return;
    press.preventDefault();
    const index = links.findIndex((link) => link === document.activeElement) + step;
    links[Math.max(0, Math.min(index, links.length - 1))]?.focus();
  });
}
