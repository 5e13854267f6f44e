"use strict";
// Reads the review in #data, which data.go describes. The other scripts follow, as parts of this one.
// All text goes through el, and so into text nodes.

const $ = id => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const { rows, cells, rules, groups, refusing = [] } = data;

// The table shows a window of the review, so its cost does not grow with that.
const MOST_GROUPS = 10, FEW_GROUPS = 20, PRINTED_GROUPS = 100, PRINTED_ACROSS = 8;
const ROWS_A_STEP = 150, NAMES_A_STEP = 100, VARIANTS = 12, FIRST_NAMES = 8, SUGGESTIONS = 6;
const NONE = 0, PARTIAL = 1, FULL = 2;

function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  for (const child of children.flat(Infinity)) if (child !== null) node.append(child);
  return node;
}

// text sets apart each phrase in a script that runs from the right, so that its words keep their order,
// and levels and tests theirs.
const LEFTWARD = (letter => new RegExp(`(${letter}(?:[ \\d.,'_\\u200c\\u200d-]*${letter})*)`, "u"))(
  "[\\u0590-\\u08ff\\ufb1d-\\ufdff\\ufe70-\\ufefc\\u{10800}-\\u{10fff}\\u{1e800}-\\u{1efff}]");
function text(value, className, tag = "samp") {
  return el(tag, className, value.split(LEFTWARD).map((piece, i) => i % 2 ? el("bdi", "", piece) : piece));
}

// show returns a text as it is, or in quotes if a browser would hide or act on some of it.
const HIDDEN = /(?!(?<=[^\0-~])[\u200c\u200d][^\0-~])[\p{C}\p{Zl}\p{Zp}]/gu;
const show = value => value.search(HIDDEN) < 0 && !/^["\s]|\s$/.test(value) ? value :
  JSON.stringify(value).replace(HIDDEN, c => c.split("").map(unit => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`).join(""));

const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

function button(label, onclick) {
  return Object.assign(el("button", "", label), { type: "button", onclick });
}

const link = (label, onclick) => Object.assign(button(label, onclick), { className: "link" });

// stepwise lists the first items, and has a button for the next.
function stepwise(items, line, step = NAMES_A_STEP, noun = "more user") {
  const list = el("ul", "members", items.slice(0, step).map(line));
  if (items.length <= step) return list;
  const more = button(count(items.length - step, noun), () => {
    const rest = stepwise(items.slice(step), line, NAMES_A_STEP, noun);
    more.replaceWith(rest);
    (rest.querySelector("button") ?? $("detail")).focus({ preventScroll: true });
  });
  return el("div", "", list, more);
}

// ---- The review

const slotOf = (row, side) => side * rows.length + row.index, rowOf = slot => rows[slot % rows.length];

// Each column finds where its runs end when it is first read.
function runAt(column, slot) {
  const { runs } = column;
  if (!runs) return 0;
  let end = 0, low = 0, high = runs.length / 2;
  column.ends ??= runs.filter((_, i) => i % 2 === 0).map(length => end += length);
  while (low < high) {
    const middle = low + high >> 1;
    if (column.ends[middle] <= slot) low = middle + 1; else high = middle;
  }
  return runs[2 * low + 1];
}

const layersOf = column => [column, data.bases[column.base ?? 0], data.bases[0]];
const cellAt = (column, slot) => runAt(column, slot) || runAt(data.bases[column.base ?? 0], slot) || runAt(data.bases[0], slot);

const best = cell => Math.max(cell.usual[0], cell.other[0]);
const opens = cell => best(cell) !== NONE || Boolean(cell.doubt);

const KINDS = {
  anonymous: ["Anonymous", "no user name", "Clients that give no user name.", "anonymous clients"],
  unlisted: ["Unlisted", "other names", "Users whom neither the users file nor a rule names.", "unlisted users"],
  supplied: ["Via broker", "any tags", "Any client, with whatever tags, groups and attributes a broker may give it."],
};

// clientOf returns a user with the traits that the file, if it has them, and the broker give it.
function clientOf(name, { tags = [], groups = [], attributes = {}, traits = "" } = name === "" && data.anonymous || {}) {
  const { given } = data;
  return users.get(name) ?? {
    name, shown: show(name), traits, tags: [...tags, ...given.tags ?? []], groups: [...groups, ...given.groups ?? []],
    attributes: new Map([...Object.entries(given.attributes ?? {}), ...Object.entries(attributes)]),
  };
}

const users = new Map(), shownNames = new Map();
for (const user of data.users ?? []) users.set(user.name, clientOf(user.name, user));
for (const user of users.values()) if (user.shown !== user.name) shownNames.set(user.shown, user.name);
for (const group of groups) {
  group.users = group.columns.flatMap(column => (column.users ?? []).map(name => Object.assign(users.get(name), { group, column })));
}
rules.forEach((rule, i) => rule.index = i);
const parents = [];
rows.forEach((row, i) => {
  row.depth ??= 0;
  row.parent = parents[row.depth - 1];
  row.index = i;
  row.key = row.scope ?? row.levels.join("/");
  if (row.parent) row.parent.branches = true;
  parents[row.depth] = row;
});

