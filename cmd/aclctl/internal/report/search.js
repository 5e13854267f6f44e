// Reads what is typed. Names, traits and topics are exact, as they are to the rules.

const roots = new Set(rules.map(rule => rule.pattern?.split("/", 1)[0]));
const isFilter = topic => /[+#]/.test(topic);
const isValid = topic => !topic.includes("\0") && topic.split("/").every((level, i, all) => !isFilter(level) || level === "+" || level === "#" && i === all.length - 1);

const traitsOf = user => [...user.tags.map(tag => `tag=${tag}`), ...user.groups.map(group => `group=${group}`),
  ...[...user.attributes].flatMap(([key, value]) => [`${key}=${value}`, `attribute=${key}=${value}`])];
const holders = new Map();
for (const user of users.values()) {
  for (const trait of traitsOf(user)) (holders.get(trait) ?? holders.set(trait, []).get(trait)).push(user);
}

// unquote reads a text as the page shows it, if that is in quotes.
function unquote(typed) {
  try {
    return /^".*"$/s.test(typed) && !users.has(typed) ? shownNames.get(typed) ?? JSON.parse(typed) : typed;
  } catch {
    return typed;
  }
}

// readings returns what a query may mean, the likeliest first: a user, a topic, both, or a trait.
function readings(query) {
  const [, named, only] = query.match(/^(?:user[:=](.*?))?(?:(?:^| +)topic[:=](.*))?$/s) ?? [];
  if (named !== undefined || only !== undefined) return [{ user: named === undefined ? named : unquote(named), topic: only ? unquote(only) : undefined }];

  const whole = unquote(query), known = topic => roots.has(topic.split("/", 1)[0]), found = [];
  const [, key, value] = query.match(/^((?:attribute=)?[^=/]+)=(.*)$/s) ?? [];
  const trait = key && `${key}=${unquote(value)}`;
  const pairs = [...query.matchAll(/ +/g)].map(({ index, 0: gap }) => ({ user: unquote(query.slice(0, index)), topic: unquote(query.slice(index + gap.length)) }));
  if (users.has(whole)) found.push({ user: whole });
  if (holders.has(trait) || key === "tag" || key === "group") found.push({ trait });
  if (known(whole)) found.push({ topic: whole });
  found.push(...pairs.filter(pair => users.has(pair.user)).reverse());
  found.push(...pairs.filter(pair => !users.has(pair.user) && !pair.user.includes("/") && known(pair.topic)));
  if (holders.has(`tag=${whole}`)) found.push({ trait: `tag=${whole}` });
  const topical = /[/+#]|^\$/.test(whole) || holders.has(`group=${whole}`);
  if (!users.has(whole) && !topical) found.push({ user: whole });
  if (!known(whole)) found.push({ topic: whole });
  if (holders.has(`group=${whole}`)) found.push({ trait: `group=${whole}` });
  if (topical && pairs.length > 0 && !users.has(pairs[0].user) && !known(pairs[0].topic)) found.push(pairs[0]);
  return found;
}

// queryFor returns a query with just one reading.
const queryFor = ({ user, topic, trait }) =>
  trait ?? [user === undefined ? "" : `user:${/^\S+$/.test(user) ? user : JSON.stringify(user)}`, topic === undefined ? "" : `topic:${topic}`].join(" ").trim();

// similar returns the names and traits that hold a text, in any letter case.
function similar(typed) {
  const plain = text => text.toLowerCase().replace(/[\u200c\u200d]/g, ""), wanted = plain(typed), found = [];
  for (const [all, kind] of [[users, "user"], [holders, "trait"]]) {
    for (const key of all.keys()) if (found.length < SUGGESTIONS && plain(key).includes(wanted) && !key.startsWith("attribute=")) found.push({ [kind]: key });
  }
  return found;
}

// overlaps reports whether a row shares a topic with a filter, given as its levels.
function overlaps(row, filter) {
  if (!row.levels) return false;
  const wild = level => level === "+" || level === "#";
  if (row.otherRoots) return filter[0].startsWith("$") && filter[0] !== "$SYS";
  if (wild(row.levels[0]) && filter[0].startsWith("$") || wild(filter[0]) && row.levels[0].startsWith("$")) return false;
  for (let i = 0; ; i++) {
    const a = row.own?.includes(i) ? "+" : row.levels[i], b = filter[i];
    if (a === "#" || b === "#") return true;
    if (a === undefined || b === undefined) return a === b;
    if (a !== b && a !== "+" && b !== "+") return false;
  }
}

const view = {
  reading: {}, others: [],           // what the search is taken for, and what else it could be
  rows: [], groups: [], idle: 0,     // what it has left, and the rows that it has dropped for having no access
  page: 0, across: groupsThatFit(),  // the window on the groups
  most: ROWS_A_STEP, folded: new Set(), shown: [], // and that on the rows
  at: null,                          // the chosen row and column
};

function groupsThatFit() {
  const labels = matchMedia("(max-width: 900px)").matches ? 170 : 280; // as in page.css
  return Math.min(Math.max(Math.floor(($("review").clientWidth - labels) / 96), 2), MOST_GROUPS);
}

function search() {
  const query = $("search").value.trim(), [reading = {}, ...others] = query ? readings(query) : [];
  if (reading.topic) reading.topic = reading.topic.replace(/^\$share\/[^/+#]+\/(?=.)/s, "");
  const { user, topic, trait } = reading;
  const missed = trait ? !holders.has(trait) : user && !users.has(user) && topic === undefined;
  Object.assign(view, { reading, others: missed ? [...similar(trait ?? user), ...others] : others, rows, idle: 0, page: 0, most: ROWS_A_STEP, at: null });

  const members = trait ? holders.get(trait) ?? [] : user === undefined ? null : users.has(user) ? [users.get(user)] : [];
  for (const group of groups) group.found = members ? [] : group.users;
  for (const member of members ?? []) member.group?.found.push(member);
  const kind = user === "" ? "anonymous" : user !== undefined && !users.has(user) ? "unlisted" : null;
  view.groups = members ? groups.filter(group => group.found.length > 0 || group.kind === kind) : groups;

  const gets = (group, row) => [0, 1].some(side => opens(cells[cellAt(group.found[0]?.column ?? group.columns[0], slotOf(row, side))]));
  // A cell is about all of its row, so only the filter's own row and those below it can answer for a filter.
  const exact = topic !== undefined && isFilter(topic) && rows.find(row => row.key === topic && !row.own);
  if (exact) {
    const end = rows.findIndex(row => row.index > exact.index && row.depth <= exact.depth);
    view.rows = rows.slice(exact.index, end);
    if (!members) view.groups = groups.filter(group => gets(group, exact));
  } else if (members && topic === undefined && rows.length > ROWS_A_STEP && view.groups.length <= FEW_GROUPS) {
    // What a few users reach would be lost in a large tree.
    view.rows = rows.filter(row => row.depth === 0 || view.groups.some(group => gets(group, row)));
    view.idle = rows.length - view.rows.length;
  }
  const answers = topic !== undefined && !exact;
  $("overview").hidden = Boolean(query);
  $("table").hidden = answers;
  $("answer").replaceChildren(el("div", "", answers ? answerOf(reading) : []));
  fold(view.rows === rows ? startingDepth() : Infinity);
}

function searchFor(reading) {
  $("search").value = queryFor(reading);
  search();
  $("search").focus();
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
