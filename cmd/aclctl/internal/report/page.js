
"use strict";
// Shows the review in #data, which data.go describes. All text goes through el, and so into text nodes.

const $ = id => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const { rows, cells, rules, groups } = data;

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
  if (spelt.length > 0 && shared.every(row => row === rows[0])) shared = []; // it is a piece of text, and no topic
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
  return Math.min(Math.max(Math.floor(($("review").clientWidth - 262) / 96), 4), MOST_GROUPS);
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

// ---- The table

function topicOf(row) {
  if (row.scope) return el("span", "", row.scope);
  const shared = row.parent && !row.own ? row.parent.levels.length - 1 : 0;
  return el("code", "", row.levels.map((level, i) => {
    const style = row.own?.includes(i) ? "own" : i < shared ? "faint" : "";
    return [i > 0 ? el("span", i <= shared ? "faint" : "", "/") : null, text(level, style)];
  }));
}

function titleOf(group) {
  if (KINDS[group.kind]) return KINDS[group.kind];
  const others = group.users.length - 1;
  return [text(group.found[0].name), others > 0 ? `and ${others.toLocaleString("en")} more` : "1 user"];
}

const WORDS = ["none", "partial", "full"];

function markOf(cell, row) {
  const signs = (cell.other[0] ? "*" : "") + (cell.doubt ? "?" : ""), coverage = best(cell);
  if (coverage === NONE) return cell.doubt ? el("b", "mark doubt", "?") : el("b", "mark none", cell.absent ? "n/a" : "–");
  return el("b", coverage === FULL ? "mark full" : "mark part", (row.scope ? "yes" : coverage === FULL ? "full" : "part") + signs);
}

// place makes a table cell one that the keyboard reaches. Row -1 is the head, and so is column -1.
function place(node, row, column, span = 1) {
  Object.assign(node, { tabIndex: -1, colSpan: span }).dataset.at = `${row} ${column}`;
  return node;
}

const pageOfGroups = () => view.groups.slice(view.page * view.across, (view.page + 1) * view.across);

function tableOf(page) {
  const columns = page.map(group => expand(group.found[0]?.column ?? group.columns[0], base));
  const corner = Object.assign(el("th", "corner", "Topics"), { rowSpan: 2 });
  const head = el("thead", "",
    el("tr", "", corner, page.map((group, i) => {
      const [title, below] = titleOf(group);
      return Object.assign(place(el("th", "first", el("b", "", title), el("small", "", below)), -1, 2 * i, 2), { scope: "colgroup" });
    })),
    el("tr", "", page.map(() => [el("th", "first", "publish"), el("th", "", "receive")])));
  const body = el("tbody", "", view.shown.map((row, y) => {
    const folds = row.branches && view.rows === rows, folded = view.folded.has(row);
    const twist = el("span", "twist", folds ? (folded ? "▶" : "▼") : "");
    twist.ariaHidden = "true";
    const label = Object.assign(place(el("th", "", twist, topicOf(row)), y, -1), { scope: "row" });
    label.style.paddingLeft = `${6 + 10 * Math.min(row.depth, 8)}px`;
    if (folds) label.ariaExpanded = String(!folded);
    return el("tr", "", label, columns.map((all, i) => (row.scope ? [0] : [0, 1]).map(side => {
      const cell = cells[all[slotOf(row, side)]];
      const node = place(el("td", side ? "" : "first", markOf(cell, row)), y, 2 * i + side, row.scope ? 2 : 1);
      node.ariaLabel = (cell.absent ? "not applicable" : WORDS[best(cell)]) + (cell.other[0] ? ", with a certain connection" : "") + (cell.doubt ? ", may be more" : "");
      return node;
    })));
  }));
  return [head, body];
}

function render() {
  const unfolded = view.rows.filter(row => {
    for (let up = row.parent; up; up = up.parent) if (view.folded.has(up)) return false;
    return true;
  });
  view.shown = unfolded.slice(0, view.most);
  $("grid").replaceChildren(...tableOf(pageOfGroups()));
  $("earlier").hidden = $("later").hidden = view.groups.length <= view.across;
  $("earlier").disabled = view.page === 0;
  $("later").disabled = (view.page + 1) * view.across >= view.groups.length;
  $("more").hidden = view.shown.length === unfolded.length;
  $("fold").hidden = $("unfold").hidden = view.rows !== rows;
  $("status").replaceChildren(statusOf(view.page * view.across, pageOfGroups()));
  if (view.at) choose(...view.at); else invite();
}

function statusOf(first, page) {
  const { user, topic } = view.terms;
  const users = view.groups.reduce((n, group) => n + group.found.length, 0);
  const quoted = terms => terms.map(term => [" “", text(term), "”"]);
  const parts = [count(users, "user"), user.length > 0 ? " matching" : "", quoted(user), ". ",
    page.length < view.groups.length ? `Groups ${first + 1}–${first + page.length} of ${view.groups.length.toLocaleString("en")}. ` : "",
    view.shown.length < view.rows.length ? `${view.shown.length.toLocaleString("en")} of ` : "", count(view.rows.length, "row"),
    topic.length > 0 ? " matching" : "", quoted(topic), "."];
  if (view.hidden > 0) parts.push(` Not shown: ${count(view.hidden, "group")} with no access there.`);
  if (view.idle > 0) parts.push(` Not shown: ${count(view.idle, "row")} with no access.`);
  if (topic.length > 0 && user.length === 0 && !/[/+#]/.test(topic[0])) parts.push(" No user matches; for one that the file lacks, see Unlisted.");
  const leftOut = user.length > 0 ? data.leftOut?.filter(name => user.every(term => name.toLowerCase().includes(term.toLowerCase()))) : null;
  if (leftOut?.length > 0) parts.push(el("strong", "", ` Left out of this page: ${count(leftOut.length, "matching user")}, such as `, text(leftOut[0]), "."));
  if (user.length === 1 && topic.length === 0 && rows.some(row => row.key.includes(user[0].toLowerCase()))) {
    parts.push(button("Search topics instead", () => {
      $("search").value = `topic:${user[0]}`;
      search();
      $("search").focus();
    }));
  }
  return el("span", "", parts);
}

// ---- The details

function invite() {
  const first = $("grid").querySelector("tbody [data-at]");
  if (first) first.tabIndex = 0;
  $("detail").replaceChildren(el("p", "faint", "Choose a cell to see the rule that decides it, or the head of a column to see its users."));
}

function ruleBlock(lead, index) {
  const rule = rules[index];
  return [el("p", "", lead, el("b", "", text(rule.name)), " ", text(rule.place, "faint")), text(rule.source, "", "pre")];
}

function shareBlock([coverage, allow, deny], row) {
  const some = coverage === PARTIAL, blocks = [];
  if (allow) blocks.push(ruleBlock(some ? "Some topics are allowed by " : "Allowed by ", allow));
  else if (coverage === FULL) blocks.push(el("p", "", "The policy has no Connect rule, so the broker alone decides."));
  if (deny) blocks.push(ruleBlock(some ? "Some are denied by " : "Denied by ", deny));
  else if (coverage !== FULL) blocks.push(el("p", "", some ? "Some are denied because no rule decides them." : `No rule allows ${row.scope ? "it" : "these topics"}.`));
  return blocks.flat();
}

const CONNECT = rows.findIndex(row => row.scope === "Connect");
const DOUBTS = {
  opaque: "It depends on what a regular expression matches, or on how names can be joined.",
  "work-limit": "The work limit was reached.",
};

function cellBlock(column, slot) {
  const cell = cells[cellAt(column, slot)], row = rowOf(slot), entry = cells[cellAt(column, CONNECT)];
  const who = column.users ? [text(column.users[0][0]), " "] : [], blocks = [];
  if (!opens(entry)) return [el("p", "", "Cannot connect."), ...shareBlock(entry.usual, rows[CONNECT])];
  if (cell.absent) return [el("p", "", "These clients have no name, group or attribute that could be this row's own level.")];
  if (cell.other[0]) {
    const [fields, topic] = column.examples?.[slot] ?? data.base.examples[slot];
    blocks.push(el("h3", "", `With a certain connection: ${WORDS[cell.other[0]]}`),
      el("p", "", "For example ", who, fields ? ["with ", text(fields)] : "with no client id", row.scope ? "" : [" gets ", text(topic)], "."),
      ...shareBlock(cell.other, row));
    if (entry.usual[0] === NONE) return blocks;
    blocks.push(el("h3", "", `Otherwise: ${WORDS[cell.usual[0]]}`));
  }
  if (entry.usual[0] !== NONE) blocks.push(...shareBlock(cell.usual, row));
  if (column.needs) blocks.push(el("p", "faint", "The Connect rules admit only some connections, such as ", who, "with ", text(column.needs), "."));
  if (cell.doubt) blocks.push(el("h3", "", "There may be more"), el("p", "", DOUBTS[cell.doubt]));
  return blocks;
}

function memberList(users, step = NAMES_A_STEP) {
  const list = el("ul", "members", users.slice(0, step).map(user => el("li", "", text(user.name), " ", text(user.traits, "faint"))));
  if (users.length <= step) return list;
  const more = button(`${count(users.length - step, "more user")}`, () => {
    const rest = memberList(users.slice(step));
    more.replaceWith(rest);
    (rest.querySelector("button") ?? $("detail")).focus({ preventScroll: true });
  });
  return el("div", "", list, more);
}

function cellDetail(group, slot) {
  const row = rowOf(slot), [title, below] = titleOf(group);
  // Users of a group have the same answer, but perhaps by different rules.
  const variants = new Map();
  for (const column of new Set(group.found.length > 0 ? group.found.map(user => user.column) : group.columns)) {
    const key = `${cellAt(column, slot)} ${opens(cells[cellAt(column, CONNECT)]) || cellAt(column, CONNECT)}`;
    if (!variants.has(key)) variants.set(key, new Set());
    variants.get(key).add(column);
  }
  const firstOf = columns => columns.values().next().value, all = [...variants.values()];
  return [
    el("h2", "", title, group.users.length > 1 ? ` ${below}` : "", " ", markOf(cells[cellAt(firstOf(all[0]), slot)], row)),
    el("p", "", row.scope ? "" : slot >= rows.length ? "receive " : "publish ", topicOf(row)),
    row.otherRoots ? el("p", "faint", "This row stands for every first level that starts with $ and has no row.") : null,
    ...all.slice(0, VARIANTS).flatMap(columns => [
      all.length > 1 ? [el("h3", "", "For"), memberList(group.found.filter(user => columns.has(user.column)), 3)] : [],
      cellBlock(firstOf(columns), slot),
    ]),
    all.length > VARIANTS ? el("p", "faint", `Other users of the group have other rules, in ${count(all.length - VARIANTS, "more way")}. Search for one.`) : null,
  ];
}

function groupDetail(group) {
  if (KINDS[group.kind]) return [el("h2", "", KINDS[group.kind][0]), el("p", "", KINDS[group.kind][2])];
  const part = group.found.length < group.users.length;
  return [el("h2", "", `${count(group.users.length, "user")} with the same access`),
    part ? el("p", "faint", `Matching the search: ${group.found.length.toLocaleString("en")}`) : null, memberList(group.found)];
}

// choose moves the selection, and returns its table cell or null.
function choose(y, x) {
  const find = column => $("grid").querySelector(`[data-at="${y} ${column}"]`);
  const node = find(x) ?? (x > 0 ? find(x & ~1) : null);
  if (!node) return null;
  for (const old of $("grid").querySelectorAll('[tabindex="0"]')) Object.assign(old, { tabIndex: -1 }).classList.remove("chosen");
  Object.assign(node, { tabIndex: 0 }).classList.add("chosen");
  view.at = [y, x];
  const group = pageOfGroups()[x >> 1], row = view.shown[y];
  const blocks = !group ? [el("h2", "", topicOf(row))] : !row ? groupDetail(group) : cellDetail(group, slotOf(row, row.scope ? 0 : x % 2));
  $("detail").replaceChildren(el("div", "", ...blocks));
  return node;
}

// ---- Input

const placeOf = event => event.target.closest("[data-at]")?.dataset.at.split(" ").map(Number);

function toggle(y) {
  const row = view.shown[y];
  if (!row.branches || view.rows !== rows) return;
  if (!view.folded.delete(row)) view.folded.add(row);
  render();
  choose(y, -1).focus();
}

function turn(by) {
  if ($(by < 0 ? "earlier" : "later").disabled) return false;
  view.page += by;
  view.at = null;
  render();
  return true;
}

function moreRows() {
  view.most += ROWS_A_STEP;
  render();
}

$("grid").addEventListener("focusin", event => {
  const at = placeOf(event);
  if (at && !event.target.classList.contains("chosen")) choose(...at);
});
$("grid").addEventListener("click", event => {
  const at = placeOf(event);
  if (at && choose(...at) && at[1] < 0) toggle(at[0]);
});
$("grid").addEventListener("keydown", event => {
  if (!view.at || event.altKey || event.metaKey) return;
  let [y, x] = view.at;
  const wide = y < 0 || view.shown[y].scope, last = () => 2 * pageOfGroups().length - 1;
  switch (event.key) {
    case "ArrowLeft": x = (wide && x > 0 ? x & ~1 : x) - 1; break;
    case "ArrowRight": x = (wide && x >= 0 ? x | 1 : x) + 1; break;
    case "ArrowUp": y--; break;
    case "ArrowDown": y++; break;
    case "PageUp": y = Math.max(y - 15, 0); break;
    case "PageDown": y += 15; break;
    case "Home": x = y < 0 ? 0 : -1; break;
    case "End": x = last(); break;
    case "Enter": case " ": if (x < 0) toggle(y); break;
    default: return;
  }
  event.preventDefault();
  if (event.key === "ArrowRight" && x > last() && turn(1)) x = 0;
  if (event.key === "ArrowLeft" && x === -1 && turn(-1)) x = last();
  if (y >= view.shown.length && !$("more").hidden) moreRows();
  choose(Math.min(y, view.shown.length - 1), x)?.focus();
});
document.addEventListener("keydown", event => {
  if (event.key === "/" && event.target !== $("search") && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    $("search").focus();
  }
});
addEventListener("resize", () => {
  if (groupsThatFit() === view.across || matchMedia("print").matches) return;
  const first = view.page * view.across;
  view.across = groupsThatFit();
  view.page = Math.floor(first / view.across);
  view.at = null;
  render();
});
$("search").oninput = search;
$("earlier").onclick = () => turn(-1);
$("later").onclick = () => turn(1);
$("more").onclick = moreRows;
$("unfold").onclick = $("fold").onclick = event => {
  view.at = null;
  fold(event.target.id === "fold" ? 1 : Infinity);
};

// Paper has nothing to turn or open. So it gets the groups from those in view on, their users,
// and the rules that decide their cells.
addEventListener("beforeprint", () => {
  const first = view.groups.length > PRINTED_GROUPS ? view.page * view.across : 0;
  const page = view.groups.slice(first, first + PRINTED_GROUPS), deciding = new Set(), tables = [];
  for (let i = 0; i < page.length; i += PRINTED_ACROSS) tables.push(el("table", "", tableOf(page.slice(i, i + PRINTED_ACROSS))));
  for (const column of page.flatMap(group => group.columns)) {
    const all = expand(column, base);
    for (const { usual, other } of view.shown.flatMap(row => [cells[all[slotOf(row, 0)]], cells[all[slotOf(row, 1)]]])) {
      for (const rule of [usual[1], usual[2], other[1], other[2]]) if (rule) deciding.add(rule);
    }
  }
  $("printed").replaceChildren(el("div", "", el("p", "", statusOf(first, page)), tables, el("h2", "", "Users of these groups"),
    page.filter(group => group.found.length > 0).map(group => [el("h3", "", titleOf(group)[0], " ", titleOf(group)[1]),
      el("p", "", group.found.map((user, i) => [i > 0 ? ", " : "", text(user.name)]))]),
    el("h2", "", "Rules that decide these cells"), [...deciding].map(rule => ruleBlock("", rule))));
});

// ---- The rest of the page

$("facts").append(...(data.facts ?? []).map(([name, value]) => el("div", "", el("dt", "", name), el("dd", "", text(value)))));
$("gaps").hidden = !data.gaps;
$("gaps").lastChild.append(...(data.gaps ?? []).map(gap => el("li", "", gap)));
$("notes").append(...(data.notes ?? []).map(note => el("li", "", note)));
$("refusing").hidden = !data.refusing;
$("refusing").append(...(data.refusing ?? []).flatMap(rule => ruleBlock("", rule)));

const findings = data.findings ?? [], noted = findings.filter(finding => finding.note).length;
$("to-findings").append(`Lint: ${count(findings.length - noted, "finding")}`, noted > 0 ? `, ${count(noted, "note")}` : "", data.moreFindings > 0 ? " and more" : "");
$("findings").append(...findings.map(({ place, check, message, rule, note }) => {
  const line = [el("b", "", note ? `note: ${check}` : check), " ", text(place, "faint"), " ", text(message, "", "span")];
  return el("li", "", rule ? el("details", "", el("summary", "", line), text(rules[rule].source, "", "pre")) : line);
}));
if (findings.length === 0) $("findings").append(el("li", "", "No findings."));
if (data.moreFindings > 0) $("findings").append(el("li", "", `Left out: ${data.moreFindings.toLocaleString("en")} more. Run aclctl lint for all.`));

search();
