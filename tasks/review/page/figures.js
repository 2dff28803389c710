// The page's data, and numbers as it shows and reads them. Users' text enters the page only through `element`.

const { survey, returns } = JSON.parse(document.getElementById("data").textContent);
const variables = survey.variables;
const groups = new Map(survey.groups.map((group) => [group.name, group]));

const byId = (id) => document.getElementById(id);
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const withMinus = (text) => text.replace("-", "−");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child) => child !== null && child !== false));
  return made;
}

/** In full, as it was reported or will be published. */
function exact(value) {
  return value === null ? "–" : withMinus(value.toLocaleString("en", { maximumSignificantDigits: 15 }));
}

/** At a variable's precision, or else to four digits. */
function rounded(value, decimals = null) {
  if (value === null || !Number.isFinite(value)) return "–";
  const digits = decimals === null && Math.abs(value) < 1000
    ? { maximumSignificantDigits: 4 }
    : { maximumFractionDigits: Math.max(decimals ?? 0, 0) };
  return withMinus(value.toLocaleString("en", { ...digits, signDisplay: "negative" }));
}

function percent(share, signed = false) {
  if (!Number.isFinite(share)) return "–";
  const digits = Math.abs(share) < 0.1 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 };
  return withMinus(share.toLocaleString("en", { style: "percent", ...digits, signDisplay: signed ? "exceptZero" : "auto" }));
}

const stepOf = (variable) => (variable.decimals === null ? 0 : 10 ** -variable.decimals);

/** A typed value as {value}, with null for a blank, or as {fault}. A comma is never a decimal mark. */
function readNumber(text, variable) {
  const plain = text.replace("−", "-").replace(/\s/g, "");
  if (!plain) return { value: null };
  if (!/^[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d+)?$/.test(plain) || !/\d/.test(plain)) {
    return { fault: `${variable.title}: “${text}” is not a number. Write it as 1234.5 or 1,234.5.` };
  }
  const value = Number(plain.replaceAll(",", ""));
  if (Math.abs(value) >= 1e21) return { fault: `${variable.title}: that is too large.` };
  if (variable.decimals !== null && Number(value.toFixed(Math.max(variable.decimals, 0))) !== value) {
    const precision = variable.decimals > 0 ? `has ${plural(variable.decimals, "decimal")}` : "is a whole number";
    return { fault: `${variable.title} ${precision}. A dot marks decimals here, not thousands.` };
  }
  return { value };
}
