// The overrides file: CSV that `surveymend run --overrides` reads, and that this page reads back.

const COLUMNS = ["unit", "group", "period", "variable", "action", "new_value", "reported", "published", "who", "why"];
/** Rows of a loaded file that are for other periods or returns. They are saved again as they came. */
const carried = new Map();

/** A spreadsheet would run text that starts like a formula, so it gets an apostrophe, which readers take off. */
const quoted = (text) => `"${text.replace(/^'*[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
const unguarded = (text) => text.replace(/^'('*[=+\-@\t\r])/, "$1");
/** 1.234 could be read as thousands, and 1.2340 cannot. */
const written = (value) => (value === null ? "" : String(value).replace(/\.\d{3}$/, "$&0"));

const isStillPublished = (accepted, value) => value !== null && Math.abs(value - accepted) <= survey.drift * Math.abs(accepted);

function overridesText() {
  const decided = returns.flatMap((item) => (decisions.get(item) ?? []).map((row) => ({
    ...row,
    unit: item.unit,
    group: item.group ?? "",
    period: survey.period,
    variable: variables[row.variable].name,
    new_value: written(row.value),
    reported: written(item.cells[row.variable].reported),
    published: written(item.cells[row.variable].value),
  })));
  const field = (row, name) => (/^(new_value|reported|published)$/.test(name) && !Number.isNaN(+row[name]) ? row[name] : quoted(row[name]));
  const lines = [...decided, ...carried.values()].map((row) => COLUMNS.map((name) => field(row, name)).join(","));
  return `\ufeff${[COLUMNS.join(","), ...lines].join("\r\n")}\r\n`;
}

function parseCsv(text) {
  const mark = /^[^\r\n,]*;/.test(text) ? ";" : ",";
  const field = new RegExp(`(?:"((?:[^"]|"")*)"|([^"${mark}\\r\\n][^${mark}\\r\\n]*|))(${mark}|\\r\\n|\\n|\\r|$)`, "y");
  const rows = [[]];
  while (field.lastIndex < text.length) {
    const found = field.exec(text);
    if (!found) throw new Error(`Row ${rows.length} has a quote that is not closed.`);
    rows.at(-1).push(unguarded(found[1]?.replaceAll('""', '"') ?? found[2]));
    if (found[3] !== mark) rows.push([]);
  }
  const names = rows.shift().map((name) => name.trim().toLowerCase());
  const lacking = ["unit", "period", "action", "who", "why"].find((name) => !names.includes(name));
  if (lacking) throw new Error(`It has no column “${lacking}”. Give a CSV file that this page saved.`);
  return rows.map((row) => Object.fromEntries(COLUMNS.map((name) => [name, row[names.indexOf(name)]?.trim() ?? ""])));
}

/** A file's decisions by return, its other rows, and the returns that have been revised since. Changes nothing. */
function readOverrides(text) {
  const items = new Map(returns.map((item) => [JSON.stringify([item.unit, item.group ?? ""]), item]));
  const found = { decided: new Map(), others: [], revised: new Set() };
  parseCsv(text.replace(/^\ufeff/, "")).forEach((row, at) => {
    if (!row.action && !row.new_value) return;
    const item = row.period === survey.period && items.get(JSON.stringify([row.unit, row.group]));
    if (!item) return found.others.push(row);
    const rows = decisionIn(row, item, `Row ${at + 2}`);
    const cell = item.cells[rows[0].variable];
    const isRevised = row.reported && +row.reported !== cell.reported;
    const isAnotherFigure = rows[0].action === "accept" && row.published && !isStillPublished(+row.published, cell.value);
    if (row.variable && (isRevised || isAnotherFigure)) found.revised.add(item);
    found.decided.set(item, [...(found.decided.get(item) ?? []), ...rows]);
  });
  for (const item of found.revised) found.decided.delete(item);
  return found;
}

function decisionIn(row, item, place) {
  const action = row.action.toLowerCase() || "set";
  const value = row.new_value === "" ? null : +row.new_value;
  const hasNumber = ["set", "spread", "rescale"].includes(action);
  const wanted = (cell, at) => cell !== null && (row.variable ? variables[at].name === row.variable : subjectOf(action)(cell));
  const places = item.cells.flatMap((cell, at) => (wanted(cell, at) ? [at] : []));
  if (!hasNumber && !["accept", "confirm", "impute", "void", "withdraw"].includes(action)) throw new Error(`${place}: “${row.action}” is not an action.`);
  if (hasNumber && !Number.isFinite(value)) throw new Error(`${place}: “${row.new_value}” is not a number such as 1234.5.`);
  if (!places.length || (action === "set" && places.length > 1)) throw new Error(`${place}: it names no variable of this return.`);
  if (!row.who || !row.why) throw new Error(`${place}: it needs who decided, and why.`);
  return places.map((variable) => ({ variable, action, value: hasNumber ? value : null, who: row.who, why: row.why }));
}
