// The chosen return: what is known of it, and the form in which it is decided.

const MEANINGS = {
  accept: "The published values stand, whether they were reported, corrected or imputed.",
  confirm: "The reported values are right, and are published.",
  set: "The typed values are published. A blank is estimated.",
  impute: "The reported values are set aside, and estimated.",
  void: `This return was not this unit's or this ${survey.noun}'s. An earlier version, or else an estimate, takes its place.`,
};
const PAST_TENSE = { accept: "accepted", confirm: "confirmed", set: "set", impute: "imputed", void: "voided" };
const FAR_OFF = 2; // times the expected value, or that fraction of it

/** By return, a decision that is begun and not recorded: {action, texts, why, isWarned}. */
const drafts = new Map();

function showReturn(item) {
  byId("unit").replaceChildren(item.unit, item.group === null ? "" : element("span", "soft", ` · ${item.group}`));
  const weight = item.weight === 1 ? "" : ` · weight ${rounded(item.weight)}`;
  byId("about").textContent = `Rank ${exact(item.rank)} · likely error ${percent(item.effect)} of the totals${weight}`;
  byId("findings").replaceChildren(...findingsOf(item).map((parts) => element("li", "", ...parts)));
  byId("cells").replaceChildren(...item.cells.flatMap((cell, at) => (cell === null ? [] : [cellRow(item, cell, at)])));
  showPeers(item);
  const earlier = item.earlier.map((text) => element("li", "", text));
  byId("earlier").replaceChildren(...(earlier.length ? earlier : [element("li", "soft", "None for this series.")]));
  fillForm(item);
}

function findingsOf(item) {
  const alike = new Map();
  item.cells.forEach((cell, at) => {
    if (cell?.finding) alike.set(cell.finding, [...(alike.get(cell.finding) ?? []), variables[at].title]);
  });
  const named = (titles) => (titles.length === variables.length && titles.length > 1 ? "All values" : titles.join(", "));
  const lines = [...alike].map(([finding, titles]) => [element("strong", "", `${named(titles)}: `), `${finding}.`]);
  if (item.guess) lines.push([element("strong", "", "The verdict waits for a decision. "), item.guess]);
  lines.push(...breaches(item, item.cells.map((cell) => cell?.reported ?? null)).map((each) => [each.text]));
  if (item.p > 0) {
    const chance = item.p < 1e-6 ? "under 0.000001" : rounded(Number(item.p.toPrecision(2)));
    const verdict = item.p < survey.alpha ? "fails" : "passes";
    lines.push([`It ${verdict} the test against its own history and its peers (p ${item.p < 1e-6 ? "" : "= "}${chance}).`]);
  }
  if (item.kind === "large") lines.push(["No rule fired. It is listed because even a modest error in it would move a total."]);
  return lines;
}

function cellRow(item, cell, at) {
  const { title, decimals } = variables[at];
  const input = Object.assign(element("input"), { inputMode: "decimal", autocomplete: "off", ariaLabel: `${title} to publish` });
  input.dataset.variable = at;
  const interval = cell.interval ? `${cell.interval.map((end) => rounded(end, decimals)).join(" to ")}` : cell.status;
  const tone = cell.status === "corrected" ? "corrected" : cell.flagged ? "flagged" : "";
  return element("tr", "",
    element("td", "", title),
    element("td", "n wide soft", exact(cell.last)),
    element("td", "n soft", rounded(cell.expected, decimals)),
    element("td", `n ${tone}`, exact(cell.reported)),
    element("td", "n wide", exact(cell.value), cell.status !== "reported" && element("small", "", interval)),
    element("td", "", input));
}

function showPeers({ peers, lead, cells, group }) {
  const change = (before, now) => (before && now !== null ? percent((now - before) / Math.abs(before), true) : "–");
  const row = (style, name, before, now) => element("tr", style,
    element("td", "", name), ...[exact(before), exact(now), change(before, now)].map((text) => element("td", "n", text)));
  byId("peers-title").textContent = `Peers: ${variables[lead].title}`;
  if (!peers.nearest.length) {
    return byId("peers").replaceChildren(element("p", "soft", `No other unit reported it in both ${survey.noun}s.`));
  }
  const [low, median, high] = (peers.quartiles ?? []).map((each) => percent(each, true));
  const summary = peers.quartiles
    && `${plural(peers.count, "respondent")}${group === null ? "" : " of its group"} moved by a median of ${median}, and half of them by ${low} to ${high}.`;
  const heads = [survey.periods.at(-2), survey.periods.at(-1), "Change"].map((text) => element("th", "n", text));
  byId("peers").replaceChildren(element("p", "soft", summary), element("table", "",
    element("tr", "", element("th", "", "Nearest in size"), ...heads),
    row("flagged", "This return", cells[lead].last, cells[lead].reported),
    ...peers.nearest.map((peer) => row("", ...peer))));
}

function showCharts(item, values) {
  const figures = item.history.map((lines) => element("figure", "", element("figcaption", "", variables[lines.variable].title)));
  byId("charts").replaceChildren(...figures);
  const width = figures[0].clientWidth || 300;
  item.history.forEach((lines, at) => {
    const decided = values?.[lines.variable];
    figures[at].append(historyChart(lines, width, item.cells[lines.variable].reported, decided?.isSure ? decided.value : null));
  });
}

const valueInputs = () => [...byId("cells").querySelectorAll("input")];

/** The inputs as a draft has them, or else as the return stands. */
function fillForm(item) {
  const draft = drafts.get(item), rows = decisions.get(item);
  const values = outcome(item, draft && draft.action !== "set" ? rowsFor(item, draft.action) : rows);
  for (const input of valueInputs()) {
    const { value, isSure } = values[input.dataset.variable];
    input.value = draft?.texts?.[input.dataset.variable] ?? (isSure && value !== null ? exact(value) : "");
  }
  byId("why").value = draft?.why ?? rows?.[0].why ?? "";
  checkForm(item);
}

/** Show what the form would do, and what is wrong with it. Gives its rows and those faults. */
function checkForm(item) {
  const draft = drafts.get(item), recorded = decisions.get(item);
  const read = variables.map((variable, at) => readNumber(draft?.texts?.[at] ?? "", variable));
  const faults = read.flatMap(({ fault }, at) => (fault ? [{ text: fault, variables: [at] }] : []));
  const rows = draft ? rowsFor(item, draft.action, read.map(({ value }) => value ?? null)) : recorded;
  const values = outcome(item, rows);
  const sure = values.map((each) => (each.isSure ? each.value : null));
  const broken = rows && !faults.length ? breaches(item, sure) : [];
  const hard = [...faults, ...broken.filter((each) => !each.soft)];
  const doubts = [...broken.filter((each) => each.soft).map((each) => each.text), ...farOff(item, rows ?? [])];

  const action = draft?.action ?? (recorded && actionOf(recorded));
  const isFine = draft?.action === "set" && rows.length && !hard.length && !doubts.length;
  byId("checks").replaceChildren(
    ...hard.map((each) => element("li", "fault", `✕ ${each.text}`)),
    ...doubts.map((text) => element("li", "doubt", `! ${text}`)),
    ...(isFine ? [element("li", "fine", "✓ These values keep the rules.")] : []));
  for (const input of valueInputs()) {
    const at = Number(input.dataset.variable), { value } = values[at];
    input.ariaInvalid = hard.some((each) => each.variables.includes(at));
    input.placeholder = value === null ? "no value" : `≈ ${rounded(value, variables[at].decimals)}`;
  }
  for (const button of byId("actions").children) {
    button.ariaPressed = button.dataset.action === action;
    button.disabled = !isPossible(item, button.dataset.action);
  }
  byId("record").disabled = !draft;
  byId("record").textContent = draft?.isWarned ? "Record anyway" : "Record";
  byId("undo").hidden = !recorded || Boolean(draft);
  const done = recorded && `✓ ${recorded[0].who} has ${PAST_TENSE[action] ?? "decided on"} this return.`;
  byId("meaning").textContent = draft ? MEANINGS[action] : done || "Choose what to do, or type a value.";
  byId("meaning").className = !draft && recorded ? "done" : "soft";
  showCharts(item, rows && values);
  return { rows, isUnreadable: faults.length > 0, breaksARule: hard.length > 0 };
}

function farOff(item, rows) {
  return rows.filter((row) => row.action === "set").flatMap(({ variable, value }) => {
    const times = value / item.cells[variable].expected;
    if (!(times > 0 && times < Infinity) || (times < FAR_OFF && times > 1 / FAR_OFF)) return [];
    const distance = times > 1 ? `${rounded(Number(times.toPrecision(2)))} times` : `${percent(times)} of`;
    return [`${variables[variable].title} would be ${distance} the expected value.`];
  });
}
