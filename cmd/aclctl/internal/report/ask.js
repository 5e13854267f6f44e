// Answers "who may use this topic?" from the rules' conditions, which conditions.go describes.
//
// A client chooses its id and address. The tests of the rules at hand tell only so many kinds of
// each apart, so one of every kind is tried.

const MOST_WAYS = 8, MOST_STEPS = 30_000_000, MOST_TEXTS = 3_000;
let steps = 0; // since the question was put

// ---- Regular expressions. A state is the instructions that are due, and the last character.

const MATCHED = { due: [], last: -2 }, START = { due: [], last: -1 };
const isWordy = c => c >= 0 && c < 128 && /\w/.test(String.fromCharCode(c));

// advance takes the next character, or -1 at the end.
function advance({ program, start = 0 }, state, c) {
  if (state === MATCHED) return state;
  const { last } = state, seen = new Set([start, ...state.due]), due = new Set();
  const has = (last < 0 ? 5 : last === 10 ? 1 : 0) | (c < 0 ? 10 : c === 10 ? 2 : 0) | (isWordy(last) === isWordy(c) ? 32 : 16);
  for (const at of seen) {
    const { next = [], ranges, needs = 0, match } = program[at];
    steps++;
    if (match) return MATCHED;
    if (ranges?.some((low, i) => i % 2 === 0 && low <= c && c <= ranges[i + 1])) due.add(next[0]);
    if (!ranges && (needs & ~has) === 0) next.forEach(to => seen.add(to));
  }
  return { due: [...due].sort(), last: c === 10 ? c : isWordy(c) ? 97 : 32 };
}
const stateAfter = (test, text) => [...text].reduce((state, c) => advance(test, state, c.codePointAt(0)), START);
const accepts = (test, state) => advance(test, state, -1) === MATCHED;

// ---- Deciding. A client has name, id, address, tags, groups and attributes.

const nameOf = ({ who, text }, client) => !who ? text : who === "USER" ? client.name : who === "CLIENTID" ? client.id : client.attributes.get(text) ?? "";

// valueOf returns null if a name in the value is empty.
const valueOf = (parts, client) => parts.some(part => part.who && !nameOf(part, client)) ? null : parts.map(part => nameOf(part, client)).join("");

// passes takes the value of an address test where the address is unknown.
function passes(test, client, levels, unknown) {
  const level = levels[test.level - 1];
  steps++;
  switch (test.op) {
    case "or": return test.args.some(arg => passes(arg, client, levels, unknown));
    case "and": return test.args.every(arg => passes(arg, client, levels, unknown));
    case "not": return !passes(test.args[0], client, levels, !unknown);
    case "tag": return client.tags.includes(test.text ?? "");
    case "group": return client.groups.includes(test.text ?? "");
    case "groupAt": return Boolean(level) && client.groups.includes(level);
    case "at": return Boolean(level) && level === valueOf(test.value, client);
    case "is": return nameOf(test.name, client) === valueOf(test.value, client);
    case "starts": return (value => value !== null && nameOf(test.name, client).startsWith(value))(valueOf(test.value, client));
    case "regex": return accepts(test, stateAfter(test, nameOf(test.name, client)));
    case "address": return client.address ? (n => BigInt(test.range[0][0]) <= n && n < BigInt(test.range[1][0]))(BigInt(client.address[0])) : unknown;
  }
  throw new Error(`no test ${test.op}`);
}

// decide takes rules by priority and name, and returns the verdict with its rule, if any.
function decide(list, client, levels) {
  let allowing;
  for (const rule of list) {
    if (allowing && rule.priority > allowing.priority) break;
    const allows = rule.branches?.find(branch => passes(branch.if, client, levels, !branch.allows))?.allows ?? rule.otherwise;
    if (allows === false) return { allows, rule };
    if (allows) allowing ??= rule;
  }
  return { allows: Boolean(allowing), rule: allowing };
}

const leaves = test => test.args?.flatMap(leaves) ?? [test];
const testsOf = rule => rule.tests ??= (rule.branches ?? []).flatMap(branch => leaves(branch.if));
const reads = (test, who) => test.name?.who === who || test.value?.some(part => part.who === who);
const readsTraits = test => ["tag", "group", "groupAt"].includes(test.op) || reads(test, "ATTRIBUTE");
const canAllow = rule => rule.otherwise || rule.branches?.some(branch => branch.allows);

// keysOf returns names and traits of which a client needs one to pass a test, or undefined.
function keysOf(test) {
  if (test.op === "tag" || test.op === "group") return [`${test.op} ${test.text ?? ""}`];
  if (test.op === "is" && test.name.who === "USER" && test.value.every(part => !part.who)) return [`user ${valueOf(test.value)}`];
  const each = test.op === "not" ? undefined : test.args?.map(keysOf);
  if (test.op === "and") return each.find(keys => keys?.[0].startsWith("user")) ?? each.findLast(Boolean);
  return each?.every(Boolean) ? each.flat() : undefined;
}

// indexRules returns a function that picks from some rules those that may give a client a verdict.
function indexRules(list) {
  const common = [], keyed = new Map();
  for (const rule of list) {
    const keys = rule.otherwise === undefined && keysOf({ op: "or", args: rule.branches.map(branch => branch.if) });
    if (!keys) common.push(rule);
    for (const key of keys || []) (keyed.get(key) ?? keyed.set(key, []).get(key)).push(rule);
  }
  return ({ name, tags, groups }) => {
    const own = [`user ${name}`, ...tags.map(tag => `tag ${tag}`), ...groups.map(group => `group ${group}`)].flatMap(key => keyed.get(key) ?? []);
    return own.length === 0 ? common : [...new Set([...common, ...own])].sort((a, b) => a.index - b.index);
  };
}

// ---- Choosing

const startsOf = text => [...text].map((_, i, all) => all.slice(0, i + 1).join(""));

// landmarks returns the texts that some tests may compare a client's USER or CLIENTID with.
function landmarks(who, tests, client, levels) {
  const found = [];
  for (const test of tests.filter(test => test.value && reads(test, who))) {
    const at = test.value.findIndex(part => part.who === who);
    if (test.name?.who === who) {
      found.push(valueOf(test.value, client));
    } else { // it is some piece of what the value is compared with
      const whole = test.name ? nameOf(test.name, client) : levels[test.level - 1] ?? "", before = valueOf(test.value.slice(0, at), client);
      const exact = test.op !== "starts" && at === test.value.length - 1;
      if (before !== null && whole.startsWith(before)) found.push(...exact ? [whole.slice(before.length)] : startsOf(whole.slice(before.length)));
    }
  }
  return found.filter(Boolean);
}

// kindsOfText returns a text for each way to equal or start with the marks, and to match the
// expressions. It has `cut` if there may be more.
function kindsOfText(marks, regexes) {
  const points = new Set(["", ...marks]), stems = new Set([...points].flatMap(startsOf)), texts = [...points];
  const leaving = (text, low, high) => { // a character in a range that leads to no mark
    const plain = [..."x1aX-"].map(c => c.codePointAt(0)).filter(c => low <= c && c < high);
    for (let i = 0, c; (c = plain[i] ?? low + i - plain.length) < high; i++) if (!stems.has(text + String.fromCodePoint(c))) return c;
  };
  if (regexes.length === 0) return [...texts, ...texts.map(text => text + String.fromCodePoint(leaving(text, 33, 0xd800)))];

  const edges = regexes.flatMap(test => test.program.flatMap(({ ranges = [] }) => ranges.map((c, i) => c + i % 2)));
  const bounds = [...new Set([1, 10, 11, 33, 48, 58, 65, 91, 95, 96, 97, 123, 0xd800, 0xe000, 0x110000, ...edges])].filter(Boolean).sort((a, b) => a - b);
  const ranges = bounds.slice(0, -1).map((low, i) => [low, bounds[i + 1]]).filter(([low]) => low < 0xd800 || low >= 0xe000)
    .sort(([a], [b]) => isWordy(b) - isWordy(a) || (a < 33) - (b < 33));
  const queue = ["", ...stems].map(text => ({
    text, mark: startsOf(text).findLast(start => points.has(start)), states: regexes.map(test => stateAfter(test, text)),
  }));
  const seen = new Set(), kinds = new Set();
  for (const { text, mark, states } of queue) {
    const kind = JSON.stringify([mark, states.map((state, i) => accepts(regexes[i], state))]);
    if (!points.has(text) && kinds.size < kinds.add(kind).size) texts.push(text);
    if (seen.size > MOST_TEXTS || steps > MOST_STEPS) return Object.assign(texts, { cut: true });
    for (const c of ranges.map(range => leaving(text, ...range)).filter(Boolean)) {
      const next = states.map((state, i) => advance(regexes[i], state, c));
      if (seen.size < seen.add(JSON.stringify([mark, next])).size) queue.push({ text: text + String.fromCodePoint(c), mark, states: next });
    }
  }
  return texts;
}

const knownKinds = new Map();
function textsFor(who, tests, marks) {
  const regexes = tests.filter(test => test.op === "regex" && reads(test, who));
  if (regexes.length === 0) return kindsOfText(marks, regexes);
  const key = JSON.stringify([marks, regexes.map(test => test.number ??= knownKinds.set(test).size)]);
  return knownKinds.get(key) ?? knownKinds.set(key, kindsOfText(marks, regexes)).get(key);
}

function addressesFor(tests) {
  const edges = tests.filter(test => test.op === "address").flatMap(test => test.range);
  const real = edges.filter(([, text]) => text && !text.startsWith("::ffff:"));
  return edges.length === 0 ? [undefined] : [undefined, ...real, ["0", "0.0.0.0"], ["4294967296", "::"]];
}

// ---- Asking

function matchesTopic(rule, levels) {
  if (!rule.pattern) return true;
  const pattern = rule.levels ??= rule.pattern.split("/");
  if (levels[0].startsWith("$") && levels[0] !== "$SYS" && !rule.pattern.startsWith("$")) return false;
  const end = pattern.findIndex((level, i) => level === "#" || i >= levels.length || level !== "+" && level !== levels[i]);
  return end < 0 ? pattern.length === levels.length : pattern[end] === "#";
}

const scopeOf = (op, levels) => (op === "publish" ? "Publish" : "Subscribe") + (levels[0] === "$SYS" ? "Sys" : "");
const connectRules = rules.filter(rule => rule.scope === "Connect"), connectRulesOf = indexRules(connectRules);

// A Question is whether clients may publish to a topic, or receive it.
class Question {
  constructor(op, topic) {
    this.levels = topic.split("/");
    const scope = scopeOf(op, this.levels);
    this.rules = rules.filter(rule => rule.scope === scope && matchesTopic(rule, this.levels));
    this.rulesOf = indexRules(this.rules);
    this.impersonal = ![...this.rules, ...connectRules].flatMap(testsOf).some(test => readsTraits(test) || reads(test, "USER"));
    steps = 0;
  }

  // ask returns `usual`, the verdict on a user's plainest connection that is admitted, or else
  // `refusal`, and `ways`: a connection for each rule that allows it. `doubt` says there may be more.
  ask(user) {
    if (this.shared) return this.shared;
    const list = this.rulesOf(user), admitting = connectRulesOf(user), answer = { ways: [] };
    if (steps > MOST_STEPS) return { ...answer, doubt: list.some(canAllow) };
    const tests = [...list, ...admitting].flatMap(testsOf), { id: fixedID, address: fixedAddress } = data.given;
    const ids = fixedID === undefined ? textsFor("CLIENTID", tests, landmarks("CLIENTID", tests, user, this.levels)) : [fixedID];
    steps += tests.length;
    answer.doubt = ids.cut;
    trying: for (const address of fixedAddress ? [fixedAddress] : addressesFor(tests)) {
      for (const id of ids) {
        const client = { ...user, id, address }, entry = connectRules.length === 0 ? { allows: true } : decide(admitting, client, []);
        if (!entry.allows) {
          answer.refusal ??= entry;
        } else {
          const verdict = { ...decide(list, client, this.levels), id: fixedID === undefined ? id : "", address: fixedAddress ? "" : address?.[1] };
          answer.usual ??= verdict;
          if (verdict.allows && !answer.ways.some(way => way.rule === verdict.rule)) answer.ways.push(verdict);
          if (verdict.allows && !verdict.id && !verdict.address && this.holdsAlways(verdict.rule, list) || !list.some(canAllow)) break trying;
        }
        if ((answer.more = answer.ways.length > MOST_WAYS) || (answer.doubt ||= steps > MOST_STEPS) && steps > MOST_STEPS) break trying;
      }
    }
    if (this.impersonal) this.shared = answer;
    return answer;
  }

  // holdsAlways reports whether the rules up to one are blind to the id and the address.
  holdsAlways(rule, list) {
    return !list.some(other => other.priority <= rule.priority && testsOf(other).some(test => test.op === "address" || reads(test, "CLIENTID")));
  }

  // strangers returns names to try for users whom neither the file nor a rule names.
  strangers() {
    const tests = [...this.rules, ...connectRules].flatMap(testsOf).filter(test => !keysOf(test)), blank = { ...clientOf(""), id: "" };
    const marks = landmarks("USER", tests, blank, this.levels);
    if (tests.some(test => reads(test, "USER") && reads(test, "CLIENTID"))) marks.push(...landmarks("CLIENTID", tests, blank, this.levels).flatMap(startsOf));
    const names = textsFor("USER", tests, marks).slice(0, MOST_TEXTS);
    return [data.stranger, ...names.filter(name => name && !users.has(name))];
  }
}
