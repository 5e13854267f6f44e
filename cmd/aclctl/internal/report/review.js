"use strict";
// Reads the review in #data, which data.go describes, and searches it. page.js follows, in the same script.
// All text goes through el, and so into text nodes.

const $ = id => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const { rows, cells, rules, groups, refusing = [] } = data;

// The table shows a window of the review, so its cost does not grow with that.
const MOST_GROUPS = 10, FEW_GROUPS = 20, PRINTED_GROUPS = 100, PRINTED_ACROSS = 8;
const ROWS_A_STEP = 150, NAMES_A_STEP = 100, VARIANTS = 12;
const NONE = 0, PARTIAL = 1, FULL = 2;

function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  for (const child of children.flat(Infinity)) if (child !== null) node.append(child);
  return node;
}

// text sets apart each word of a script that runs from the right, so that levels and tests stay in their order.
const LEFTWARD = /([\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]+)/u;
function text(value, className, tag = "samp") {
  return el(tag, className, value.split(LEFTWARD).map((piece, i) => i % 2 ? el("bdi", "", piece) : piece));
}
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

function button(label, onclick) {
  return Object.assign(el("button", "", label), { type: "button", onclick });
}

// ---- The review

const slotOf = (row, side) => side * rows.length + row.index, rowOf = slot => rows[slot % rows.length];

function expand(column, base) {
  const all = base ? base.slice() : new Uint32Array(2 * rows.length);
  for (let i = 0, at = 0; i < column.runs.length; at += column.runs[i], i += 2) {
    if (column.runs[i + 1]) all.fill(column.runs[i + 1], at, at + column.runs[i]);
  }
  return all;
}
const base = expand(data.base);

function cellAt(column, slot) {
  let i = 0;
  for (let end = column.runs[0]; end <= slot; end += column.runs[i]) i += 2;
  return column.runs[i + 1] || base[slot];
}

const best = cell => Math.max(cell.usual[0], cell.other[0]);
const opens = cell => best(cell) !== NONE || Boolean(cell.doubt);

const KINDS = {
  anonymous: ["Anonymous", "no user name", "Clients that give no user name."],
  unlisted: ["Unlisted", "other names", "Users whom neither the users file nor a rule names."],
  supplied: ["Via broker", "any tags", "Any client, with whatever tags, groups and attributes a broker may give it."],
};

for (const group of groups) {
  group.users = group.columns.flatMap(column =>
    (column.users ?? []).map(([name, traits]) => ({ name, traits, column, key: `${name} ${traits}`.toLowerCase() })));
}
const parents = [];
rows.forEach((row, i) => {
  row.depth ??= 0;
  row.parent = parents[row.depth - 1];
  row.index = i;
  row.key = (row.scope ?? row.levels.join("/")).toLowerCase();
  if (row.parent) row.parent.branches = true;
  parents[row.depth] = row;
});

// ---- Searching

// overlaps reports whether a row shares a topic with a filter, given as its levels.
function overlaps(row, filter) {
  if (!row.levels) return false;
  const wild = level => level === "+" || level === "#";
  if (row.otherRoots) return filter[0].startsWith("$") && filter[0] !== "$SYS";
  if (wild(row.levels[0]) && filter[0].startsWith("$") || wild(filter[0]) && row.levels[0].startsWith("$")) return false;
  for (let i = 0; ; i++) {
    const own = row.own?.includes(i), a = own ? "+" : row.levels[i], b = filter[i];
    if (a === "#" || b === "#") return true;
    if (a === undefined || b === undefined) return a === b;
    if (a !== b && a !== "+" && b !== "+" && a !== JSON.stringify(b)) return false;
  }
}

// holds reports whether a row has every topic of a filter that it overlaps.
function holds(row, filter) {
  const end = row.levels.findIndex((level, i) => level === "#" || filter[i] === "#" || level !== filter[i] && level !== "+");
  return !row.own && (end < 0 ? filter.length === row.levels.length : row.levels[end] === "#");
}

// matchTopic returns the rows that have a term in their text or share a topic with it as a filter,
// and a test that is false only for a group with no access to any of that.
function matchTopic(term) {
  const lower = term.toLowerCase(), filter = /[/+#]/.test(term) ? term.replace(/^\$share\/[^/]+\//, "").split("/") : [term, "#"];
  const spelt = rows.filter(row => row.key.includes(lower));
  let shared = rows.filter(row => overlaps(row, filter));
  const likeTopic = /^[^/].*\/.*[^/]$/s.test(term);
  if (!likeTopic && spelt.length > 0 && shared.every(row => row === rows[0])) shared = []; // it is a piece of text
  const inSpelt = reaches(spelt), inShared = reaches(shared);
  const inEach = shared.filter(row => holds(row, filter)).map(row => ({ columns: [column] }) =>
    [0, 1].some(side => opens(cells[cellAt(column, slotOf(row, side))])));
  return { found: new Set([...spelt, ...shared]), gets: group => inSpelt(group) || inShared(group) && inEach.every(test => test(group)) };
}

const hasUser = term => groups.some(group => group.users.some(user => user.key.includes(term))) ||
  data.leftOut?.some(name => name.toLowerCase().includes(term));

// parse reads each word as one about users if some user has it, and otherwise as one about topics.
function parse(query) {
  const terms = { user: [], topic: [] };
  const whole = query.trim(), lower = whole.toLowerCase();
  for (const word of hasUser(lower) || rows.some(row => row.key.includes(lower)) ? [whole] : whole.split(/\s+/)) {
    const [, kind, term] = word.match(/^(?:(user|topic):)?(.*)$/s);
    if (term) terms[kind ?? (hasUser(term.toLowerCase()) ? "user" : "topic")].push(term);
  }
  return terms;
}

// reaches returns a test of whether a group gets anything in some rows.
function reaches(some) {
  const wanted = new Set(some);
  const all = new Uint32Array(base.length + 1), inBase = all.slice(); // wanted slots before each
  base.forEach((cell, slot) => {
    const counts = wanted.has(rowOf(slot));
    all[slot + 1] = all[slot] + counts;
    inBase[slot + 1] = inBase[slot] + (counts && opens(cells[cell]));
  });
  return ({ columns: [{ runs }] }) => {
    for (let i = 0, at = 0; i < runs.length; at += runs[i], i += 2) {
      const sums = runs[i + 1] ? opens(cells[runs[i + 1]]) && all : inBase;
      if (sums && sums[at + runs[i]] > sums[at]) return true;
    }
    return false;
  };
}

const view = {
  terms: null, rows: [], groups: [], // the search, and what it has left
  hidden: 0, idle: 0,                // the groups and the rows that it has dropped for having no access
  page: 0, across: groupsThatFit(),  // the window on the groups
  most: ROWS_A_STEP, folded: new Set(), shown: [], // and that on the rows
  at: null,                          // the chosen row and column
};

function groupsThatFit() {
  const labels = matchMedia("(max-width: 900px)").matches ? 170 : 280; // as in page.css
  return Math.min(Math.max(Math.floor(($("review").clientWidth - labels) / 96), 2), MOST_GROUPS);
}

function search() {
  const terms = parse($("search").value), names = terms.user.map(term => term.toLowerCase());
  const meant = new Set([...terms.user, ...terms.topic.flatMap(term => term.split("/"))]); // users to put first
  const matching = groups.filter(group => {
    group.found = group.users.filter(user => names.every(term => user.key.includes(term)));
    const exact = group.found.findIndex(user => meant.has(user.name));
    if (exact > 0) group.found.unshift(...group.found.splice(exact, 1));
    group.exact = exact >= 0 && names.length > 0;
    return names.length === 0 || group.found.length > 0;
  }).sort((a, b) => b.exact - a.exact);

  Object.assign(view, { terms, rows, groups: matching, idle: 0, page: 0, most: ROWS_A_STEP, at: null });
  for (const { found, gets } of terms.topic.map(matchTopic)) {
    view.rows = view.rows.filter(row => found.has(row));
    if (names.length === 0) view.groups = view.groups.filter(gets);
  }
  view.hidden = matching.length - view.groups.length;
  // What a few users reach would be lost in a large tree.
  if (names.length > 0 && terms.topic.length === 0 && rows.length > ROWS_A_STEP && matching.length <= FEW_GROUPS) {
    const columns = matching.map(group => expand(group.columns[0], base));
    view.rows = rows.filter(row => row.depth === 0 || columns.some(all => [0, 1].some(side => opens(cells[all[slotOf(row, side)]]))));
    view.idle = rows.length - view.rows.length;
  }
  fold(view.rows === rows ? startingDepth() : Infinity);
}

// startingDepth returns the depth down to which the tree fits the table.
function startingDepth() {
  let depth = 1;
  while (rows.some(row => row.depth > depth) && rows.filter(row => row.depth <= depth + 1).length <= ROWS_A_STEP) depth++;
  return depth;
}

function fold(depth) {
  view.folded = new Set(rows.filter(row => row.branches && row.depth >= depth));
  render();
}
