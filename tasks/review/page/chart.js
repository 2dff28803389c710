// A series' history, with the band in which its returns usually fall.

const HEIGHT = 130, LEFT = 42, RIGHT = 8, TOP = 6, BOTTOM = 20;
const FIRST_GUESS = 0.1; // of a usual relative error; it counts as two returns

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** Around each forecast, 2.5 times the mean error of the series' earlier ones, without the far outliers. */
function usualBand({ value, expected, marks }, isSigned) {
  const pairs = value.slice(0, -1).flatMap((each, at) => (marks[at] === "r" && each !== null && expected[at] !== null ? [[each, expected[at]]] : []));
  const size = Math.max(...expected.map(Math.abs));
  const errors = isSigned
    ? pairs.map(([a, b]) => Math.abs(a - b) / size)
    : pairs.filter(([a, b]) => a > 0 && b > 0).map(([a, b]) => Math.abs(Math.log(a / b)));
  const most = 4 * (errors.toSorted((a, b) => a - b)[errors.length >> 1] ?? 0);
  const prior = errors.length < 6 ? 2 : 0;
  const reach = (2.5 * errors.reduce((sum, each) => sum + Math.min(each, most), prior * FIRST_GUESS)) / (errors.length + prior) || 0;
  return expected.map((each) => {
    if (each === null) return null;
    return isSigned ? [each - reach * size, each + reach * size] : [each * Math.exp(-reach), each * Math.exp(reach)];
  });
}

function ticksOf(low, high) {
  const rough = (high - low) / 3, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step + 0);
}

/** The stretches of places that have something. */
function runsOf(values) {
  const runs = [];
  values.forEach((each, at) => {
    if (each === null) return;
    if (!at || values[at - 1] === null) runs.push([]);
    runs.at(-1).push(at);
  });
  return runs;
}

/** `reported` and `decided` are for the last period. One that is far off is drawn at the edge, with its figure. */
function historyChart(lines, width, reported, decided) {
  const variable = variables[lines.variable], last = lines.value.length - 1;
  const band = usualBand(lines, variable.negative);
  const usual = [...lines.value.slice(0, -1), ...band.flat()].filter((each) => each !== null);
  const now = [lines.value[last], reported, decided].filter((each) => each !== null);
  const [least, most] = [Math.min, Math.max].map((end) => end(...(usual.length ? usual : [0, ...now])));
  const room = most - least || Math.abs(most) || 1;
  const near = now.map((each) => Math.min(Math.max(each, least - 2 * room), most + 2 * room));
  const low = Math.min(least, ...near) - room / 20, high = Math.max(most, ...near) + room / 20;
  const x = (at) => LEFT + (width - LEFT - RIGHT) * (last ? at / last : 0.5);
  const y = (value) => TOP + ((HEIGHT - TOP - BOTTOM) * (high - Math.min(Math.max(value, low), high))) / (high - low);
  const points = (run, at) => run.map((place) => `${x(place).toFixed(1)},${y(at(place)).toFixed(1)}`).join(" ");
  const dot = (at, value, style, r) => shape("circle", { class: style, cx: x(at), cy: y(value), r });

  const marks = ticksOf(low, high).flatMap((tick) => [
    shape("path", { class: "grid", d: `M${LEFT} ${y(tick)}H${width - RIGHT}` }),
    shape("text", { x: LEFT - 5, y: y(tick) + 4, "text-anchor": "end" },
      withMinus(tick.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 }))),
  ]);
  for (const run of runsOf(band)) {
    const outline = `M${points(run, (at) => band[at][1])} ${points(run.toReversed(), (at) => band[at][0])}Z`;
    marks.push(shape("path", { class: "band", d: outline }));
  }
  for (const run of runsOf(lines.value)) marks.push(shape("path", { class: "line", d: `M${points(run, (at) => lines.value[at])}h0` }));
  lines.value.forEach((value, at) => {
    const style = { e: "estimate", a: "analyst" }[lines.marks[at]];
    if (value !== null && style) marks.push(dot(at, value, style, 3));
  });
  if (reported !== null) marks.push(dot(last, reported, "sent", 4));
  if (reported !== null && (reported > high || reported < low)) {
    const text = `${rounded(reported, variable.decimals)} ${reported > high ? "↑" : "↓"}`;
    marks.push(shape("text", { x: x(last) - 8, y: y(reported) + 4, "text-anchor": "end" }, text));
  }
  if (decided !== null) marks.push(dot(last, decided, "analyst", 4));

  const spacing = Math.max(survey.perYear, Math.ceil(last / 3 / survey.perYear) * survey.perYear);
  for (const at of new Set([last, last - spacing, last - 2 * spacing].map((each) => Math.max(each, 0)))) {
    if (at !== last && !at && last % spacing && last > spacing) continue;
    const anchor = at === last ? "end" : at ? "middle" : "start";
    marks.push(shape("text", { x: x(at), y: HEIGHT - 4, "text-anchor": anchor }, survey.periods[at]));
  }
  const slot = (width - LEFT - RIGHT) / (last || 1);
  lines.value.forEach((value, at) => {
    const words = `${survey.periods[at]}: ${exact(value)}; expected ${rounded(lines.expected[at], variable.decimals)}`;
    const box = { class: "hover", x: x(at) - slot / 2, y: TOP, width: slot, height: HEIGHT - TOP - BOTTOM };
    marks.push(shape("rect", box, shape("title", {}, words)));
  });
  return shape("svg", { role: "img", "aria-label": `${variable.title} by ${survey.noun}` }, ...marks);
}
