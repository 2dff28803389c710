// The list, the totals, the keys, and saving and loading.

const ROW_HEIGHT = 54; // as in the style sheet
const KINDS = { flagged: "flagged", corrected: "corrected", imputed: "missing", unresolved: "unresolved", large: "large" };
const SHOWN_TOTALS = 12;
const FILE_NAME = `overrides-${survey.period}.csv`;

let shown = returns;
let chosen = null;
let saved;

function kindOf(cells) {
  const has = (test) => cells.some((cell) => cell !== null && test(cell));
  if (has((cell) => cell.status === "corrected")) return "corrected";
  if (has((cell) => cell.flagged)) return "flagged";
  return ["unresolved", "imputed"].find((status) => has((cell) => cell.status === status)) ?? "large";
}

const searchable = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** With no text, only what always holds is said. */
function say(text = "", isWarning = false) {
  if (!text && survey.frozen) return say(`${survey.periodName} is frozen. Decisions on it count only in a run with --reopen ${survey.period}.`, true);
  byId("message").textContent = text;
  byId("message").className = isWarning ? "warning" : "";
}

function filterList() {
  const words = searchable(byId("search").value).split(/\s+/).filter(Boolean);
  const [kind, group, state] = ["kind", "group", "state"].map((id) => byId(id).value);
  const hasWords = (item) => {
    item.words ??= searchable([item.unit, item.group, ...item.cells.map((cell) => cell?.finding)].join(" "));
    return words.every((word) => item.words.includes(word));
  };
  shown = returns.filter((item) => (!kind || item.kind === kind || (kind === "awaited" && item.guess)) && (!group || item.group === group)
    && (!state || decisions.has(item) === (state === "done")) && (!words.length || hasWords(item)));
  byId("rows").style.height = `${shown.length * ROW_HEIGHT}px`;
  const part = shown.length < returns.length ? `${exact(shown.length)} of ` : "";
  const cut = survey.listed > returns.length ? `, the first of ${exact(survey.listed)} listed` : "";
  byId("count").textContent = `${part}${plural(returns.length, "return")}${cut}`;
}

/** Only the rows in view are in the page, so its speed does not depend on the list's length. */
function showList() {
  const first = Math.max(Math.floor(byId("list").scrollTop / ROW_HEIGHT) - 5, 0);
  const rows = shown.slice(first, first + Math.ceil(innerHeight / ROW_HEIGHT) + 10).map((item, at) => {
    const decided = decisions.get(item);
    const state = drafts.has(item) ? ["flagged", "✎ unfinished"]
      : decided ? ["done", `✓ ${PAST_TENSE[actionOf(decided)] ?? "decided"}`] : [item.kind, item.guess ? "needs a decision" : KINDS[item.kind]];
    const row = element("div", "row",
      element("span", "n soft", String(item.rank)),
      element("span", "", element("strong", "", item.unit), item.group !== null && element("span", "soft", ` · ${item.group}`)),
      element("span", "n", percent(item.effect)),
      element("span", "soft", item.cells[item.lead].finding ?? "No rule fired"),
      element("span", ...state));
    row.style.top = `${(first + at) * ROW_HEIGHT}px`;
    row.dataset.rank = item.rank;
    return Object.assign(row, { id: `row-${item.rank}`, role: "option", ariaSelected: item === chosen });
  });
  byId("rows").replaceChildren(...rows);
}

function totalsTable(group) {
  const changes = totalChanges(group), before = group?.totals ?? survey.totals;
  const charted = new Set(chosen?.history.map((lines) => lines.variable));
  const rows = variables.flatMap((variable, at) => {
    const { change, isSure } = changes[at];
    if (variables.length > SHOWN_TOTALS && !change && !charted.has(at)) return [];
    const total = before[at] === null && !change ? null : (before[at] ?? 0) + change;
    const figure = element("span", "total", `${isSure ? "" : "≈ "}${rounded(total, variable.decimals)}`);
    const moved = change !== 0 && element("small", "", percent(change / Math.abs(before[at]), true));
    return [element("tr", "", element("td", "", variable.title), element("td", "n", figure, moved))];
  });
  return element("table", "", element("caption", "", group?.name ?? "Whole survey"), ...rows);
}

function showProgress() {
  const left = errorLeft(), unsaved = overridesText() !== saved;
  byId("decided").textContent = `${exact(decisions.size)} of ${exact(returns.length)}`;
  byId("error-left").textContent = percent(left);
  byId("error-was").textContent = decisions.size ? `was ${percent(survey.error)}` : "of the totals";
  byId("meter").style.width = `${survey.error ? 100 * (1 - left / survey.error) : 0}%`;
  byId("save").className = unsaved ? "primary" : "";
  byId("save").textContent = unsaved || !decisions.size ? "Save" : "Saved ✓";
  document.title = `${unsaved ? "● " : ""}Review of ${survey.periodName}: ${survey.name}`;
  const own = chosen && chosen.group !== null ? [totalsTable(groups.get(chosen.group))] : [];
  byId("totals").replaceChildren(totalsTable(null), ...own);
}

function choose(item) {
  chosen = item ?? null;
  byId("return").hidden = !chosen;
  byId("nothing").hidden = Boolean(chosen);
  if (chosen) {
    const list = byId("list"), top = shown.indexOf(chosen) * ROW_HEIGHT;
    list.scrollTop = Math.min(Math.max(list.scrollTop, top + 2 * ROW_HEIGHT - list.clientHeight), top);
    list.setAttribute("aria-activedescendant", `row-${chosen.rank}`);
    showReturn(chosen);
  }
  showList();
  showProgress();
}

function move(by) {
  choose(shown[Math.min(Math.max(shown.indexOf(chosen) + by, 0), shown.length - 1)]);
  byId("detail").scrollTop = 0;
}

function leaveForm() {
  document.activeElement.blur();
  byId("list").focus();
}

function startDraft(action) {
  const texts = {};
  for (const input of valueInputs()) texts[input.dataset.variable] = input.value;
  drafts.set(chosen, { action, texts: action === "set" ? texts : null, why: byId("why").value });
  showList();
}

function begin(action) {
  if (!chosen) return;
  if (!isPossible(chosen, action)) {
    const lack = action === "accept" ? "no published value" : "reported nothing";
    say(`${chosen.unit} has ${lack} to ${action}. Press Esc, and then S to type a value.`, true);
    return byId("why").focus(); // so that a reason typed unawares is not taken for more keys
  }
  startDraft(action);
  fillForm(chosen);
  const field = action === "set" ? valueInputs().find((input) => +input.dataset.variable === chosen.lead) : byId("why");
  field.focus();
  field.select();
}

function record() {
  const draft = drafts.get(chosen);
  if (!draft) return;
  const { rows, isUnreadable, breaksARule } = checkForm(chosen);
  const [who, why] = ["who", "why"].map((id) => byId(id).value.trim());
  if (isUnreadable) return valueInputs().find((input) => input.ariaInvalid === "true").focus();
  if (!rows.length) return say("Nothing would change. Type a value first.", true);
  if (!why) return byId("why").focus();
  if (!who) {
    say("Give your name for the audit trail, and press Enter.", true);
    return byId("who").focus();
  }
  if (breaksARule && !draft.isWarned) {
    draft.isWarned = true;
    checkForm(chosen);
    return byId("record").focus();
  }
  drafts.delete(chosen);
  decisions.set(chosen, rows.map((row) => ({ ...row, who, why })));
  if (![...byId("reasons").options].some((option) => option.value === why)) byId("reasons").prepend(new Option(why));
  say();
  const next = shown.slice(shown.indexOf(chosen) + 1).find((item) => !decisions.has(item));
  filterList();
  choose(next ?? (shown.includes(chosen) ? chosen : shown[0]));
  leaveForm();
}

function undo() {
  if (!decisions.delete(chosen)) return;
  filterList();
  choose(shown.includes(chosen) ? chosen : shown[0]);
  leaveForm();
}

function save() {
  if (!decisions.size && !carried.size) return say("There is no decision to save yet.", true);
  saved = overridesText();
  const href = URL.createObjectURL(new Blob([saved], { type: "text/csv" }));
  Object.assign(element("a"), { href, download: FILE_NAME }).click();
  const unfinished = drafts.size ? ` Not in it: ${plural(drafts.size, "unfinished decision")}.` : "";
  say(`${FILE_NAME} is among your downloads, with ${plural(decisions.size, "decision")}. Give it to run as --overrides.${unfinished}`, drafts.size > 0);
  showProgress();
}

async function load(file) {
  let found;
  try {
    found = readOverrides(await file.text());
  } catch (error) {
    return say(`${file.name} was not loaded. ${error.message}`, true);
  }
  const differs = ([item, rows]) => decisions.has(item) && JSON.stringify(rows) !== JSON.stringify(decisions.get(item));
  const clashes = [...found.decided].filter(differs).length;
  if (clashes && !confirm(`The file would replace ${plural(clashes, "decision")} of yours. Load it?`)) return;
  const wasEmpty = !decisions.size && !carried.size;
  for (const [item, rows] of found.decided) decisions.set(item, rows);
  for (const row of found.others) carried.set(JSON.stringify([row.unit, row.group, row.period, row.variable]), row);
  if (wasEmpty && !found.revised.size) saved = overridesText();
  byId("who").value ||= [...found.decided.values()].at(-1)?.[0].who ?? "";
  const others = found.others.length ? ` ${plural(found.others.length, "row")} for returns that are not on this page will be saved again.` : "";
  const units = [...found.revised].slice(0, 5).map((item) => item.unit).join(", ");
  const revised = found.revised.size ? ` Left out, as the return has been revised since: ${plural(found.revised.size, "decision")} (${units}).` : "";
  say(`Loaded ${plural(found.decided.size, "decision")} from ${file.name}.${others}${revised}`, found.revised.size > 0);
  filterList();
  choose(shown.find((item) => !decisions.has(item)) ?? shown[0]);
  leaveForm();
}

const KEYS = {
  j: () => move(1), arrowdown: () => move(1), k: () => move(-1), arrowup: () => move(-1),
  a: () => begin("accept"), c: () => begin("confirm"), s: () => begin("set"), i: () => begin("impute"), v: () => begin("void"), u: undo,
  "/": () => byId("search").focus(), "?": () => byId("help").showModal(),
};

function onKey(event) {
  const key = (event.key ?? "").toLowerCase(), { target } = event;
  const hasModifier = event.ctrlKey || event.metaKey || event.altKey;
  if (byId("help").open) return;
  if (hasModifier) {
    if (key !== "s" || event.altKey) return;
    save();
  } else if (key === "escape") {
    if (!target.closest(".filters, header") && drafts.delete(chosen)) choose(chosen);
    say();
    leaveForm();
  } else if (key === "enter" && target.matches("#who, #search, #list")) {
    leaveForm();
    if (target.id !== "search") record();
  } else if (!target.matches("input, select") && KEYS[key]) {
    KEYS[key]();
  } else {
    return;
  }
  event.preventDefault();
}

function listen() {
  const on = (id, event, handler) => byId(id).addEventListener(event, handler);
  const read = (isReading) => {
    document.body.classList.toggle("reading", isReading);
    document.querySelector("main").scrollTop = 0;
  };
  for (const id of ["search", "kind", "group", "state"]) {
    on(id, "input", () => {
      filterList();
      choose(shown[0]);
    });
  }
  on("list", "scroll", showList);
  on("rows", "click", ({ target }) => {
    read(true);
    choose(returns[target.closest(".row").dataset.rank - 1]);
  });
  on("back", "click", () => {
    read(false);
    choose(chosen);
  });
  on("actions", "click", ({ target }) => target.closest("button") && begin(target.closest("button").dataset.action));
  on("cells", "input", () => {
    startDraft("set");
    checkForm(chosen);
  });
  on("why", "input", () => {
    if (!drafts.has(chosen) && decisions.has(chosen)) startDraft(actionOf(decisions.get(chosen)) in MEANINGS ? actionOf(decisions.get(chosen)) : "set");
    if (drafts.has(chosen)) drafts.get(chosen).why = byId("why").value;
    checkForm(chosen);
  });
  on("form", "submit", (event) => {
    event.preventDefault();
    record();
  });
  on("undo", "click", undo);
  on("save", "click", save);
  on("load", "click", () => byId("file").click());
  on("file", "change", ({ target }) => load(target.files[0]).finally(() => (target.value = "")));
  on("show-help", "click", KEYS["?"]);
  addEventListener("keydown", onKey);
  addEventListener("resize", () => {
    showList();
    if (chosen) checkForm(chosen);
  });
  addEventListener("beforeunload", (event) => (drafts.size || overridesText() !== saved) && event.preventDefault());
}

returns.forEach((item, at) => Object.assign(item, { rank: at + 1, kind: kindOf(item.cells) }));
saved = overridesText();
byId("survey").textContent = survey.name;
byId("kicker").textContent = `Review of ${survey.periodName} · run ${survey.run} · confidential`;
byId("command").textContent = `surveymend run … --overrides ${FILE_NAME}${survey.frozen ? ` --reopen ${survey.period}` : ""}`;
byId("group").append(...survey.groups.map(({ name }) => new Option(name, name)));
byId("group").hidden = survey.groups.length < 2;
say();
listen();
filterList();
choose(shown[0]);
byId("list").focus();
