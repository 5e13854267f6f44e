// Shows the table and the details, and takes input.

// ---- The table

function topicOf(row) {
  if (row.scope) return el("span", "", row.scope);
  const shared = row.parent && !row.own ? row.parent.levels.length - 1 : 0;
  return el("code", "", row.levels.map((level, i) => {
    const style = row.own?.includes(i) ? "own" : i < shared ? "faint" : "";
    return [i > 0 ? el("span", i <= shared ? "faint" : "", "/", el("wbr")) : null, text(style !== "own" && level.includes("{") ? JSON.stringify(show(level)) : show(level), style)];
  }));
}

function titleOf(group) {
  if (KINDS[group.kind]) return KINDS[group.kind];
  const others = group.found.length - 1;
  return [text(group.found[0].shown), others > 0 ? `and ${others.toLocaleString("en")} more` : "1 user"];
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
  const columns = page.map(group => group.found[0]?.column ?? group.columns[0]);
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
    return el("tr", "", label, columns.map((column, i) => (row.scope ? [0] : [0, 1]).map(side => {
      const cell = cells[cellAt(column, slotOf(row, side))];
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
  $("earlier").hidden = $("later").hidden = $("table").hidden || view.groups.length <= view.across;
  $("earlier").disabled = view.page === 0;
  $("later").disabled = (view.page + 1) * view.across >= view.groups.length;
  $("more").hidden = view.shown.length === unfolded.length;
  $("fold").hidden = $("unfold").hidden = view.rows !== rows;
  $("status").replaceChildren(statusOf(view.page * view.across, pageOfGroups()));
  if (view.at) choose(...view.at); else invite();
}

function wordsFor({ user, topic, trait }) {
  const who = user === undefined ? [] : user === "" ? "anonymous clients" : [users.has(user) ? "the user " : "the unlisted user ", text(show(user))];
  return trait ? ["users with ", text(show(trait))] :
    [who, topic === undefined ? [] : [user === undefined ? "" : " and ", isFilter(topic) ? "the filter " : "the topic ", text(show(topic))]];
}

function statusOf(first, page) {
  const { reading } = view, { user } = reading, parts = [];
  if (queryFor(reading)) parts.push("About ", wordsFor(reading), ". ");
  if (!$("table").hidden) {
    if (user === undefined) parts.push(count(view.groups.reduce((n, group) => n + group.found.length, 0), "user"), ". ");
    if (page.length < view.groups.length) parts.push(`Groups ${first + 1}–${first + page.length} of ${view.groups.length.toLocaleString("en")}. `);
    parts.push(view.shown.length < view.rows.length ? `${view.shown.length.toLocaleString("en")} of ` : "", count(view.rows.length, "row"), ". ");
    if (view.idle > 0) parts.push(`Not shown: ${count(view.idle, "row")} with no access. `);
    if (users.has(user) && !users.get(user).group) parts.push(el("strong", "", "This user is left out of the table. "));
  }
  if (view.others.length > 0) parts.push("Or see ", view.others.slice(0, SUGGESTIONS + 2).map(other => button(wordsFor(other), () => searchFor(other))));
  return el("span", "", parts);
}

// ---- The details

function invite() {
  const first = $("grid").querySelector("tbody [data-at]");
  if (first) first.tabIndex = 0;
  $("detail").replaceChildren(el("p", "faint", $("table").hidden ? "Choose a rule to read it, or a user to ask about that one." :
    "Choose a cell to see the rule that decides it, or the head of a column to see its users."));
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

// otherWays lists the rules that may let a user into a row with some id or address, beside one.
function otherWays(user, slot, shown) {
  const row = rowOf(slot), op = OPERATIONS[Number(slot >= rows.length)][0];
  const scope = row.scope ?? scopeOf(op, row.levels), chosen = test => test.op === "address" || reads(test, "CLIENTID");
  const may = (test, wanted) => test.op === "not" ? may(test.args[0], !wanted) : test.args ?
    test.args[test.op === "or" === wanted ? "some" : "every"](arg => may(arg, wanted)) : chosen(test) || test.level || passes(test, user, []) === wanted;
  const found = rules.filter(rule => rule.scope === scope && rule.index !== shown && testsOf(rule).some(chosen) &&
    (!rule.pattern || overlaps(row, rule.pattern.replace(/^[+#]/, wild => scope.endsWith("Sys") ? wild === "#" ? "$SYS/#" : "$SYS" : wild).split("/"))) &&
    (rule.branches.some(branch => branch.allows && may(branch.if, true)) || rule.otherwise && rule.branches.every(branch => may(branch.if, false))));
  return found.length === 0 ? [] : [el("h3", "", "Other rules that may let it in"),
    stepwise(found, rule => el("li", "", ruleBlock("", rule.index)), VARIANTS, "more rule")];
}

function cellBlock(column, slot, user) {
  const cell = cells[cellAt(column, slot)], row = rowOf(slot), entry = cells[cellAt(column, CONNECT)];
  const who = user ? [text(user.shown), " "] : [], blocks = [];
  if (!opens(entry)) return [el("p", "", "Cannot connect."), ...shareBlock(entry.usual, rows[CONNECT])];
  if (cell.absent) return [el("p", "", "These clients have no name, group or attribute that could be this row's own level.")];
  if (cell.other[0]) {
    const [name, fields, topic] = layersOf(column).map(layer => layer.examples?.[slot]).find(Boolean);
    blocks.push(el("h3", "", `With a certain connection: ${WORDS[cell.other[0]]}`),
      el("p", "", "For example ", name ? [text(show(name)), user && name !== user.name ? ", who has the same access, " : " "] : who, fields ? ["with ", text(fields)] : "with no client id", row.scope ? "" : [" gets ", text(show(topic))], "."),
      cell.other[0] === PARTIAL ? el("p", "", el("b", "", "That is one choice. Others may reach other topics of this row, or all of them."),
        " Ask ", el("code", "", "aclctl who"), " about a topic to be sure.") : null,
      ...shareBlock(cell.other, row), ...row.scope === "Connect" ? [] : otherWays(user ?? clientOf(column === groups[0].columns[0] ? "" : data.stranger), slot, cell.other[1]));
    if (entry.usual[0] === NONE) return blocks;
    blocks.push(el("h3", "", `Otherwise: ${WORDS[cell.usual[0]]}`));
  }
  if (entry.usual[0] !== NONE) blocks.push(...shareBlock(cell.usual, row));
  if (column.needs) blocks.push(el("p", "faint", "The Connect rules admit only some connections, such as ", column.users ? [text(show(column.users[0])), " "] : [], "with ", text(column.needs), "."));
  if (cell.doubt) blocks.push(el("h3", "", "There may be more"), el("p", "", DOUBTS[cell.doubt]));
  return blocks;
}

// refusalBlock names the rules that may refuse some of what a slot shows as allowed.
function refusalBlock(slot) {
  const retained = slot < rows.length, row = rowOf(slot);
  const found = refusing.filter(r => r.retained === retained && row.levels && (!r.levels || overlaps(row, r.levels)));
  if (found.length === 0) return null;
  return [el("h3", "", "May still be refused"),
    el("p", "", `The cell does not apply the rules for ${retained ? "retained messages" : "the form of a subscription's filter"}.`),
    found.slice(0, VARIANTS).map(r => ruleBlock("", r.rule)),
    found.length > VARIANTS ? el("p", "faint", `${count(found.length - VARIANTS, "more rule")} below the table.`) : null];
}

const memberList = (members, step) => stepwise(members, user => el("li", "", text(user.shown), " ", text(user.traits, "faint")), step);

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
    el("h2", "", title, group.found.length > 1 ? ` ${below}` : "", " ", markOf(cells[cellAt(firstOf(all[0]), slot)], row)),
    el("p", "", row.scope ? "" : slot >= rows.length ? "receive " : "publish ", topicOf(row)),
    row.otherRoots ? el("p", "faint", "This row stands for every first level that starts with $ and has no row.") : null,
    ...all.slice(0, VARIANTS).flatMap(columns => [
      all.length > 1 ? [el("h3", "", "For"), memberList(group.found.filter(user => columns.has(user.column)), 3)] : [],
      cellBlock(firstOf(columns), slot, group.found.find(user => columns.has(user.column))),
    ]),
    all.length > VARIANTS ? el("p", "faint", `Other users of the group have other rules, in ${count(all.length - VARIANTS, "more way")}. Search for one.`) : null,
    opens(cells[cellAt(firstOf(all[0]), slot)]) ? refusalBlock(slot) : null,
  ];
}

function groupDetail(group) {
  if (KINDS[group.kind]) return [el("h2", "", KINDS[group.kind][0]), el("p", "", KINDS[group.kind][2])];
  const part = group.found.length < group.users.length;
  return [el("h2", "", `${count(group.users.length, "user")} with the same access`),
    part ? el("p", "faint", `Matching the search: ${group.found.length.toLocaleString("en")}`) : null, memberList(group.found)];
}

// revealDetail is for a narrow window, where the details are below the rest.
const revealDetail = () => $("detail").scrollIntoView({ block: "nearest" });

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
  if (!at || !choose(...at)) return;
  if (at[1] < 0) toggle(at[0]); else revealDetail();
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
    case "Enter": case " ": if (x < 0) toggle(y); else return event.preventDefault(), revealDetail(); break;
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
    for (const { usual, other } of view.shown.flatMap(row => [0, 1].map(side => cells[cellAt(column, slotOf(row, side))]))) {
      for (const rule of [usual[1], usual[2], other[1], other[2]]) if (rule) deciding.add(rule);
    }
  }
  $("printed").replaceChildren(el("div", "", el("p", "", statusOf(first, page)), $("table").hidden ? [] : [tables, el("h2", "", "Users of these groups"),
    page.filter(group => group.found.length > 0).map(group => [el("h3", "", titleOf(group)[0], " ", titleOf(group)[1]),
      el("p", "", group.found.map((user, i) => [i > 0 ? ", " : "", text(user.shown)]))]),
    el("h2", "", "Rules that decide these cells"), [...deciding].map(rule => ruleBlock("", rule))]));
});

// ---- The rest of the page

$("facts").append(...(data.facts ?? []).map(([name, value]) => el("div", "", el("dt", "", name), el("dd", "", text(value)))));
$("gaps").hidden = !data.gaps;
$("gaps").lastChild.append(...(data.gaps ?? []).map(gap => el("li", "", gap)));
$("notes").append(...(data.notes ?? []).map(note => el("li", "", note)));
$("refusing").hidden = $("unapplied").hidden = refusing.length === 0;
$("unapplied").append(`Not applied: ${count(refusing.length, "rule")} on retained messages or filters`);
$("refusing").append(...refusing.flatMap(({ rule }) => ruleBlock("", rule)));

const findings = data.findings ?? [], noted = findings.filter(finding => finding.note).length;
$("to-findings").append(`Lint: ${count(findings.length - noted, "finding")}`, noted > 0 ? `, ${count(noted, "note")}` : "", data.moreFindings > 0 ? " and more" : "");
$("findings").append(...findings.map(({ place, check, message, rule, note }) => {
  const line = [el("b", "", note ? `note: ${check}` : check), " ", text(place, "faint"), " ", text(message, "", "span")];
  return el("li", "", rule ? el("details", "", el("summary", "", line), text(rules[rule].source, "", "pre")) : line);
}));
if (findings.length === 0) $("findings").append(el("li", "", "No findings."));
if (data.moreFindings > 0) $("findings").append(el("li", "", `Left out: ${data.moreFindings.toLocaleString("en")} more. Run aclctl lint for all.`));

$("overview").append(...overview().flat());
search();
