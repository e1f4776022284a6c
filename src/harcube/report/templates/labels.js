// The reader's own labels: chosen on a chart, kept in the browser, and saved as a table that --labels reads.
// A label is [start, end, activity], in seconds from the recording's first sample.
const form = document.getElementById("labeller");
const steps = { undo: [], redo: [] };
let chosen = null;
let isKept = true;

function without(labels, start, end) {
  const pieces = labels.flatMap(([from, to, name]) => [[from, Math.min(to, start), name], [Math.max(from, end), to, name]]);
  return pieces.filter(([from, to]) => to > from);
}

// In order of time, with neighbours of one name joined.
function joined(labels) {
  const found = [];
  for (const [start, end, name] of [...labels].sort((one, other) => one[0] - other[0])) {
    const last = found.at(-1);
    if (last?.[1] === start && last[2] === name) last[1] = end;
    else found.push([start, end, name]);
  }
  return found;
}

function restore(chart) {
  try {
    chart.labels = JSON.parse(localStorage.getItem(chart.key) ?? "[]");
  } catch {
    isKept = false;
  }
}

// Gives the step that takes the change back.
function replaceLabels({ chart, labels }) {
  const back = { chart, labels: chart.labels };
  chart.labels = labels;
  try {
    localStorage.setItem(chart.key, JSON.stringify(labels));
  } catch {
    isKept = false;
  }
  return back;
}

function change(chart, labels) {
  steps.undo.push(replaceLabels({ chart, labels: joined(labels) }));
  steps.redo = [];
  choose(null);
}

function undoOrRedo(from, to) {
  if (steps[from].length) steps[to].push(replaceLabels(steps[from].pop()));
  choose(null);
}

function choose(chart, start, end, name) {
  chosen = chart && { chart, start: Number(start.toFixed(2)), end: Number(end.toFixed(2)) };
  form.end.setCustomValidity("");
  if (chosen) [form.start.value, form.end.value] = [chosen.start, chosen.end];
  if (name !== undefined) form.activity.value = name;
  redraw();
}

// A click takes the label under it. A drag takes its own stretch, with the name that is there.
function chooseAt(chart, start, end, isClick) {
  const middle = (start + end) / 2;
  const under = [...chart.labels, ...chart.proposed].find(([from, to]) => from <= middle && middle < to);
  if (isClick && !under) return choose(null);
  choose(chart, ...(isClick ? under : [start, end, under?.[2] ?? ""]));
  // On a phone, the keyboard would cover the chart.
  if (!matchMedia("(pointer: coarse)").matches) form.activity.select();
}

function acceptProposed(chart) {
  const rest = chart.labels.reduce((labels, [start, end]) => without(labels, start, end), chart.proposed);
  change(chart, [...chart.labels, ...rest]);
}

function redraw() {
  const labels = charts.flatMap((chart) => chart.labels);
  const names = new Set([...labels, ...charts.flatMap((chart) => chart.proposed)].map((label) => label[2]));
  form.querySelector("datalist").replaceChildren(...[...names].map((name) => new Option(name)));
  form.querySelector("fieldset").hidden = !chosen;
  form.undo.disabled = !steps.undo.length;
  form.redo.disabled = !steps.redo.length;
  form.save.disabled = !labels.length;
  const count = `${labels.length} label${labels.length === 1 ? "" : "s"}`;
  form.status.value = isKept ? count : `${count}. This browser does not keep them: save before you leave.`;
  charts.forEach(drawLabels);
}

function drawLabels(chart) {
  const place = (element, start, end) => {
    const [left, right] = [start, end].map((at) => Math.min(1, Math.max(0, (at - chart.from) / chart.span)));
    Object.assign(element.style, { left: `${100 * left}%`, width: `${100 * (right - left)}%` });
    element.hidden = right <= left;
  };
  const track = chart.element.querySelector(".own .track");
  track.replaceChildren();
  for (const [start, end, name] of chart.labels) {
    if (end < chart.from || start > chart.from + chart.span) continue;
    const bar = made("span", track, { textContent: name, title: `${name}, ${start} to ${end} s` });
    bar.style.setProperty("--hue", [...name].reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) % 360, 0));
    place(bar, start, end);
  }
  const seconds = chart.labels.reduce((sum, [start, end]) => sum + end - start, 0);
  chart.element.querySelector(".own p span").textContent = elapsedWords(Math.round(seconds));
  place(chart.element.querySelector(".choice"), ...(chosen?.chart === chart ? [chosen.start, chosen.end] : [0, 0]));
}

function save() {
  const quoted = (text) => `"${text.replaceAll('"', '""')}"`;
  const rows = charts.flatMap(({ name, labels }) =>
    labels.map(([start, end, activity]) => `${quoted(name)},${start},${end},${quoted(activity)}\n`),
  );
  const file = new Blob(["\ufeffrecording,start_s,end_s,activity\n", ...rows], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "labels.csv" }).click();
}

function startLabelling() {
  form.onsubmit = (event) => {
    event.preventDefault();
    const { chart, start, end } = chosen;
    if (start < end) change(chart, [...without(chart.labels, start, end), [start, end, form.activity.value.trim()]]);
  };
  form.start.oninput = form.end.oninput = () => {
    const [start, end] = [form.start, form.end].map((input) => Math.min(chosen.chart.length, Math.max(0, Number(input.value))));
    Object.assign(chosen, { start, end });
    form.end.setCustomValidity(start < end ? "" : "The end has to come after the start, within the recording.");
    drawLabels(chosen.chart);
  };
  form.unlabel.onclick = () => chosen.start < chosen.end && change(chosen.chart, without(chosen.chart.labels, chosen.start, chosen.end));
  form.zoom.onclick = () => show(chosen.chart, (chosen.start + chosen.end) / 2, 1.2 * (chosen.end - chosen.start));
  form.undo.onclick = () => undoOrRedo("undo", "redo");
  form.redo.onclick = () => undoOrRedo("redo", "undo");
  form.save.onclick = save;
  addEventListener("keydown", (event) => {
    if (event.key === "Escape") choose(null);
    if (event.key.toLowerCase() === "z" && (event.ctrlKey || event.metaKey) && !chosen) {
      event.preventDefault();
      undoOrRedo(...(event.shiftKey ? ["redo", "undo"] : ["undo", "redo"]));
    }
  });
  // Another tab has changed them.
  addEventListener("storage", () => {
    charts.forEach(restore);
    redraw();
  });
  addEventListener("beforeunload", (event) => !isKept && steps.undo.length && event.preventDefault());
  charts.forEach(restore);
  form.hidden = false;
  redraw();
}
