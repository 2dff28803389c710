// What a decision does to a return, to its rules and to the totals.
//
// A decision is the rows that it will have in the overrides file: {variable, action, value, who, why}, where
// `variable` is a place among the survey's. `decisions` has them by return.

const decisions = new Map();

const isReported = (cell) => cell !== null && cell.reported !== null;
const isPublished = (cell) => cell !== null && cell.value !== null;
/** The cells that an action on the whole return is about. */
const subjectOf = (action) => (action === "accept" ? isPublished : isReported);
const isPossible = (item, action) => action === "set" || item.cells.some(subjectOf(action));
const isEstimate = (cell) => !["reported", "overridden"].includes(cell.status);
/** A kept value can differ from the figure that was sent, as that of a running total does. */
const asConfirmed = (cell) => (cell.status === "reported" ? cell.value : cell.reported);

/** The rows for an action on the whole return, or for the `typed` values of "set". */
function rowsFor(item, action, typed) {
  return item.cells.flatMap((cell, variable) => {
    if (action !== "set") return subjectOf(action)(cell) ? [{ variable, action, value: null }] : [];
    if (cell === null) return [];
    const value = typed[variable];
    if (value === null) {
      if (isEstimate(cell)) return [];
      return [{ variable, action: isReported(cell) ? "impute" : "withdraw", value }];
    }
    if (cell.status === "overridden" && value === cell.value) return [];
    const isKept = isReported(cell) && value === asConfirmed(cell);
    return [isKept ? { variable, action: "confirm", value: null } : { variable, action, value }];
  });
}

function actionOf(rows) {
  const actions = new Set(rows.map((row) => row.action));
  return actions.size === 1 ? rows[0].action : "set";
}

/** For each variable {value, isSure}: what will be published, or roughly what will be estimated. */
function outcome(item, rows = []) {
  const byVariable = new Map(rows.map((row) => [row.variable, row]));
  const isVoid = rows.some((row) => row.action === "void");
  const values = item.cells.map((cell, variable) => {
    const row = byVariable.get(variable);
    if (cell === null) return { value: null, isSure: true };
    if (isVoid) return { value: item.replaced?.[variable] ?? cell.expected, isSure: false };
    if (row?.action === "set") return { value: row.value, isSure: true };
    if (row?.action === "accept") return { value: cell.value, isSure: true };
    if (row?.action === "confirm") return { value: asConfirmed(cell), isSure: true };
    if (row?.action === "impute") return { value: cell.expected, isSure: false };
    return { value: cell.value, isSure: !row && !isEstimate(cell) };
  });
  if (rows.length) followRatios(item, values);
  return values;
}

/** An estimate keeps its expected ratio to a sure value that it is linked with. */
function followRatios(item, values) {
  const anchored = values.map((each) => each.isSure && each.value > 0);
  const follow = (from, to) => {
    const ratio = item.cells[to]?.expected / item.cells[from]?.expected;
    if (!anchored[from] || anchored[to] || values[to].isSure || !(ratio > 0 && ratio < Infinity)) return;
    values[to].value = values[from].value * ratio;
    anchored[to] = true;
  };
  const links = variables.flatMap((each, at) => (each.per === null ? [] : [[each.per, at]]));
  for (const [parent, child] of links.toReversed()) follow(child, parent);
  for (const [parent, child] of links) follow(parent, child);
}

/** The signs, bounds and rules that `values` break, as {text, soft, variables}. A null is unknown. */
function breaches(item, values) {
  const found = [];
  variables.forEach((variable, at) => {
    const value = values[at];
    if (value !== null && value < 0 && !variable.negative) {
      found.push({ text: `${variable.title} cannot be negative.`, variables: [at] });
    }
    const [low, high] = groups.get(item.group).bounds?.[at] ?? [0, null];
    const base = variable.per === null ? null : values[variable.per];
    if (value === null || base === null) return;
    const [play, basePlay] = [variable, variables[variable.per]].map((each) => stepOf(each) / 2);
    const isLow = low > 0 && (value + play) * (1 + 1e-12) < low * (base - basePlay);
    if (isLow || (high !== null && value - play > high * (base + basePlay) * (1 + 1e-12))) {
      const limit = isLow ? `below its bound of ${exact(low)}` : `above its bound of ${exact(high)}`;
      const ratio = `${variable.title} per ${variables[variable.per].title}`;
      found.push({ text: `${ratio} is ${base ? `${rounded(value / base)}, ` : ""}${limit}.`, variables: [at, variable.per] });
    }
  });
  for (const rule of survey.rules) {
    const terms = [...new Set(rule.ways.flatMap((way) => way[2].map(([at]) => at)))];
    if (terms.some((at) => values[at] === null)) continue;
    if (rule.ways.some((way) => holds(way, values))) continue;
    const figures = terms.map((at) => `${variables[at].name} ${exact(values[at])}`).join("; ");
    const text = `Breaks the ${rule.soft ? "soft " : ""}rule ${rule.name}, ${rule.text} (${figures}).`;
    found.push({ text, soft: rule.soft, variables: terms });
  }
  return found;
}

function holds([low, high, terms, isStrict], values) {
  const products = terms.map(([at, factor]) => factor * values[at]);
  const sum = products.reduce((total, each) => total + each, 0);
  const play = 1e-14 * products.reduce((total, each) => total + Math.abs(each), Math.abs(high));
  return isStrict ? sum < high - play : (low ?? -Infinity) - play <= sum && sum <= high + play;
}

/** For each variable, {change, isSure} of a group's total, or with no group of the survey's. */
function totalChanges(group) {
  const changes = variables.map(() => ({ change: 0, isSure: true }));
  for (const [item, rows] of decisions) {
    if (group && item.group !== group.name) continue;
    outcome(item, rows).forEach(({ value, isSure }, at) => {
      changes[at].change += item.weight * ((value ?? 0) - (item.cells[at]?.value ?? 0));
      changes[at].isSure &&= isSure;
    });
  }
  return changes;
}

function errorLeft() {
  return Math.max([...decisions.keys()].reduce((left, item) => left - item.effect, survey.error), 0);
}
