// The view is held in the address alone, so that it can be linked to and Back works.
"use strict";

/**
 * `at` is a marked time, `from` and `to` are a zoom, all in seconds. `event` is a move of the market whose members are open.
 * @typedef {Partial<Record<"symbol" | "date" | "at" | "from" | "to" | "search" | "kind" | "sort" | "event" | "before" | "scope", string>>} View
 */

/** @returns {View} */
const currentView = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** An empty value takes its key out. @param {View} changes */
function addressWith(changes) {
  const entries = Object.entries({ ...currentView(), ...changes }).filter(([, value]) => value);
  // A bare # would scroll to the top.
  return `#${new URLSearchParams(entries).toString() || "all"}`;
}

/** @param {View} changes */
const go = (changes) => location.assign(addressWith(changes));

/** @param {Content} label @param {View} changes @param {string} [section] The id of the part that it brings into sight. */
function link(label, changes, section) {
  const made = element("a", "", label);
  made.setAttribute("href", addressWith(changes));
  if (section) made.dataset.section = section;
  return made;
}

/** The changes that open a whole day. @param {string} symbol @param {View} when @returns {View} */
const dayOf = (symbol, when = {}) => ({ symbol, date: "", at: "", from: "", to: "", ...when });

/** @param {string} section */
function reveal(section) {
  byId(section).scrollIntoView();
  byId(section).focus({ preventScroll: true });
}

/** The part that an address is about, if it differs there from the one `before`. @param {View} before */
function changedSection(before) {
  const view = currentView();
  if (view.symbol && (view.symbol !== before.symbol || view.date !== before.date || view.at !== before.at)) return "day";
  return view.event && view.event !== before.event ? "members" : undefined;
}

/**
 * Shows the view now and after each change of the address.
 * @param {() => void | Promise<void>} show
 * @param {() => string[] | Promise<string[]>} matches The symbols that the search finds.
 */
function followAddress(show, matches) {
  const [search, kind] = ["search", "kind"].map((id) => /** @type {HTMLInputElement} */ (byId(id)));
  /** @type {View} */
  let before = {};
  const follow = async () => {
    const [section, opened] = [changedSection(before), before.event];
    before = currentView();
    search.value = before.search ?? "";
    kind.value = before.kind ?? "";
    await show();
    // One who steps through the days keeps the control that does so.
    if (section && !byId("dates").contains(document.activeElement)) reveal(section);
    if (opened && !section && document.activeElement === document.body) {
      [...document.links].find((link) => new URLSearchParams(link.hash.slice(1)).get("event") === opened)?.focus();
    }
  };
  addEventListener("hashchange", follow);
  // A link to what is open already changes no address.
  addEventListener("click", ({ target }) => {
    if (target instanceof HTMLAnchorElement && target.hash === location.hash && target.dataset.section) reveal(target.dataset.section);
  });
  kind.onchange = () => go({ kind: kind.value, before: "" });
  search.oninput = () => {
    // One step of Back undoes a whole word.
    history[currentView().search ? "replaceState" : "pushState"](null, "", addressWith({ search: search.value, before: "" }));
    show();
  };
  search.onkeydown = async ({ key }) => {
    const found = key === "Enter" ? await matches() : [];
    const sole = found.length === 1 ? found[0] : found.find((symbol) => symbol.toLowerCase() === search.value.trim().toLowerCase());
    if (sole) go(dayOf(sole));
  };
  follow();
}
