// Makes elements. Users' text only ever becomes a text node.
"use strict";

/** @typedef {string | Node} Content */

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} tag @param {string} classes @param {Content[]} children */
function element(tag, classes, ...children) {
  const made = document.createElement(tag);
  if (classes) made.className = classes;
  made.append(...children);
  return made;
}

/** @param {string} classes @param {Content[]} children */
const span = (classes, ...children) => element("span", classes, ...children);

/** A figure with a remark below it, if there is one. @param {Content} main @param {string} remark */
const withRemark = (main, remark) => (remark ? span("", main, " ", element("small", "", remark)) : main);

/** The markup that each element was last filled with. @type {WeakMap<Element, string>} */
const filled = new WeakMap();

/**
 * Changes an element only if its content differs, so that focus, a selection and a click survive a refresh.
 * @param {Element} place @param {Content[]} children
 */
function fill(place, ...children) {
  const wanted = element("div", "", ...children);
  if (filled.get(place) === wanted.innerHTML) return;
  filled.set(place, wanted.innerHTML);
  const focused = [...place.querySelectorAll("a")].findIndex((link) => link === document.activeElement);
  place.replaceChildren(...wanted.childNodes);
  place.querySelectorAll("a")[focused]?.focus({ preventScroll: true });
}

/** While a button or a finger is down, nothing may move under it. */
let isPressed = false;
addEventListener("pointerdown", (press) => (isPressed = press.button === 0 && !(press.target instanceof HTMLSelectElement)), true);
// The click comes after the release.
for (const end of ["pointerup", "pointercancel", "blur"]) addEventListener(end, () => setTimeout(() => (isPressed = false), 50));

/** Resolves once nothing is pressed, or after a press that is too long for a click or a drag. */
async function released() {
  for (let waited = 0; isPressed && waited < 5000; waited += 25) await new Promise((resume) => setTimeout(resume, 25));
}
