// Shows the answer about one topic, and what an auditor asks first.

const OPERATIONS = [["publish", "Publish"], ["receive", "Receive"]];
const needsOf = ({ id, address }) => [id ? [" with client id ", text(show(id))] : [], address ? [id ? " and" : " with", " address ", text(address)] : []];

function showRules(lead, list) {
  $("detail").replaceChildren(el("div", "", list.map(rule => ruleBlock(lead, rule.index))));
  revealDetail();
}
const ruleLink = (rule, lead = "") => link(text(rule.name), () => showRules(lead, [rule]));
const userLink = (user, topic) => link(user.name ? text(user.shown) : "(anonymous)", () => searchFor({ user: user.name, topic }));

function waysOf({ ways, more, doubt }) {
  return [ways.slice(0, MOST_WAYS).map((way, i) => [i > 0 ? "; " : "", "by ", ruleLink(way.rule, "Allowed by "), needsOf(way)]),
    more ? "; and more" : "", doubt && ways.length === 0 ? "cannot tell; ask aclctl who" : ""];
}

// verdictOf is for one user.
function verdictOf(title, { usual, refusal, ways, more, doubt }) {
  const word = ways.length > 0 ? "yes" : doubt ? "cannot tell" : "no", only = ways.length > 0 && !usual.allows;
  const blocks = [el("h2", "", `${title}: `, el("b", `mark ${{ yes: "full", no: "none" }[word] ?? "doubt"}`, word + (only ? "*" : "")))];
  for (const way of ways.slice(0, MOST_WAYS)) blocks.push(ruleBlock(["Allowed", needsOf(way), " by "], way.rule.index));
  if (more) blocks.push(el("p", "", "There are more ways in."));
  const denial = usual ?? refusal, lead = usual ? only ? "Otherwise denied" : "Denied" : "Cannot connect: refused";
  if (denial && !denial.allows) blocks.push(denial.rule ? ruleBlock(`${lead} by `, denial.rule.index) : el("p", "", `${lead}, as no rule allows it.`));
  return blocks;
}

// holdersOf is for all users.
function holdersOf(title, question, topic) {
  const answer = user => ({ user, ...question.ask(user) }), may = ({ ways, doubt }) => ways.length > 0 || doubt;
  const line = found => el("li", "", userLink(found.user, topic), " ", waysOf(found));
  const anonymous = answer(clientOf("")), strangers = [];
  for (const name of question.strangers()) {
    const found = answer(clientOf(name));
    if (may(found) && !strangers.some(other => other.ways[0]?.rule === found.ways[0]?.rule)) strangers.push(found);
  }
  const listed = [...users.values()].map(answer).filter(may), unsure = listed.filter(found => found.ways.length === 0).length;
  const byTraits = question.rules.filter(rule => canAllow(rule) && testsOf(rule).some(readsTraits));
  return [el("h2", "", `${title}: ${count(listed.length - unsure, "user")}`, unsure > 0 ? `, and perhaps ${unsure.toLocaleString("en")} more` : ""),
    el("div", "holders", stepwise(listed, line)),
    el("p", "", "Anonymous clients: ", may(anonymous) ? waysOf(anonymous) : "no"),
    el("p", "", "Users that the file lacks: ", strangers.length > 0 ? "for example" : "none found"), stepwise(strangers, line, VARIANTS),
    byTraits.length > 0 ? el("p", "faint", "A broker that gives clients tags, groups or attributes may let more in, by ",
      link(count(byTraits.length, "rule"), () => showRules("", byTraits.slice(0, NAMES_A_STEP))), ".") : null];
}

// nearRows is for a filter that has no row.
function nearRows(user, filter) {
  const levels = filter.split("/"), near = rows.filter(row => !row.own && overlaps(row, levels));
  return [el("h2", "", "The page has no answer for this filter"),
    el("p", "", "Type one of its topics, or ask ", el("code", "", user === undefined ? "aclctl who" : "aclctl access"), ".",
      near.length > 0 ? " These rows share a topic with it, but each answers only for itself:" : ""),
    stepwise(near, row => el("li", "", link(text(show(row.key)), () => searchFor({ user, topic: row.key }))), VARIANTS, "more row")];
}

function answerOf({ user, topic }) {
  if (!isValid(topic)) return el("p", "", "That is no MQTT topic or filter: + must be a whole level, and # the whole last one.");
  if (isFilter(topic)) return el("section", "", nearRows(user, topic));
  return OPERATIONS.map(([op, title]) => {
    const question = new Question(op, topic);
    return el("section", op, user === undefined ? holdersOf(title, question, topic) : verdictOf(title, question.ask(clientOf(user))));
  });
}

// ---- The overview

function nameList(names) {
  if (names.length === 0) return "no one";
  const more = button(`${(names.length - FIRST_NAMES).toLocaleString("en")} more`, () => more.replaceWith(stepwise(names.slice(FIRST_NAMES), name => el("li", "", name()), NAMES_A_STEP, "other")));
  return [names.slice(0, FIRST_NAMES).map((name, i) => [i > 0 ? ", " : "", name()]), names.length > FIRST_NAMES ? [" and ", more] : []];
}

// namesIn returns a maker of a node for each client whose cell in one of some slots passes a test.
function namesIn(slots, test) {
  return groups.filter(group => group.kind !== "supplied").flatMap(group => {
    const cell = slots.map(slot => cells[cellAt(group.columns[0], slot)]).find(test);
    const sign = !cell || test({ ...cell, other: [NONE], doubt: "" }) ? "" : test({ ...cell, doubt: "" }) ? "*" : "?";
    return !cell ? [] : KINDS[group.kind] ? [() => el("b", "", KINDS[group.kind][3] + sign)] : group.users.map(user => () => [userLink(user), sign]);
  });
}

function overview() {
  const entries = [], whole = cell => best(cell) === FULL;
  let unheard = data.stranger;
  while (roots.has(unheard)) unheard += "-";
  for (const [side, verb] of [[1, "read"], [0, "write"]]) {
    const slot = slotOf(rows[0], side), question = new Question(OPERATIONS[side][0], `${unheard}/-/-/-/-/-/-/-/-`);
    const nearly = groups.filter(group => group.kind !== "supplied" && best(cells[cellAt(group.columns[0], slot)]) === PARTIAL)
      .flatMap(group => KINDS[group.kind] ? [{ ...clientOf(group.kind === "unlisted" ? `${unheard}.` : ""), title: KINDS[group.kind][3] }] : group.users)
      .filter(user => question.ask(user).ways.some(way => way.id !== unheard && way.id !== "-"));
    entries.push([`Can ${verb} everything`, [nameList(namesIn([slot], whole)),
      nearly.length > 0 ? [". With exceptions: ", nameList(nearly.map(user => () => user.title ? el("b", "", user.title) : userLink(user)))] : []]]);
  }

  const anonymous = groups[0].columns[0], at = (row, side) => cells[cellAt(anonymous, slotOf(row, side))], deeds = [];
  for (const side of [0, 1]) {
    const open = rows.filter(row => row.scope !== "Connect" && opens(at(row, side))), above = new Set(open.map(row => row.parent));
    for (const row of open.filter(row => (whole(at(row, side)) || !above.has(row)) && !(row.parent && whole(at(row.parent, side))))) {
      deeds.push(() => [row.scope ? "" : `${OPERATIONS[side][0]} `, whole(at(row, side)) ? "" : "part of ", topicOf(row), at(row, side).usual[0] === NONE ? "*" : ""]);
    }
  }
  entries.push(["Anonymous clients can", deeds.length > 0 ? nameList(deeds) : opens(cells[cellAt(anonymous, CONNECT)]) ? "connect, and nothing else" : "not connect"]);
  const changes = rows.filter(row => row.scope?.startsWith("RuleManagement")).map(row => row.index);
  entries.push(["Can change rules", nameList(namesIn(changes, opens))]);
  return entries.map(([title, body]) => [el("dt", "", title), el("dd", "", body)]);
}
