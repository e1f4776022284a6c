// Draws each chart's time axis, and zooms its rows together by changing their viewBox.
const TICKS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400,
  172800, 604800, 2419200];
const TICK_ROOM_PX = 72;
const SHORTEST_VIEW_S = 2;
const STEPS_VIEW_S = 10;
const CLICK_PX = 4;
const charts = [];
const two = (number) => String(number).padStart(2, "0");

function elapsedWords(seconds) {
  const minutes = Math.floor(seconds / 60);
  const start = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${two(minutes % 60)}`;
  return `${start}:${two(seconds % 60)}`;
}

// Local time is held as if it were UTC, so the reader's own time zone plays no part.
function clockWords(seconds, step, withDay) {
  const moment = new Date(seconds * 1000);
  const day = moment.toUTCString().slice(0, 11).replace(",", "");
  const time = moment.toISOString().slice(11, step < 60 ? 19 : 16);
  return seconds % 86400 === 0 ? day : withDay ? `${day.slice(0, 3)} ${time}` : time;
}

function ticks(from, to, room, clocks, isLong) {
  const step = TICKS_S.find((size) => (to - from) / size <= room) ?? TICKS_S.at(-1);
  return (clocks ?? [[0, 0]]).flatMap(([since, shift], index, all) => {
    const until = Math.min(to, all[index + 1]?.[0] ?? to);
    const found = [];
    for (let at = Math.ceil((Math.max(from, since) + shift) / step) * step; at - shift < until; at += step) {
      found.push([at - shift, clocks ? clockWords(at, step, isLong) : elapsedWords(at)]);
    }
    return found;
  });
}

function made(tag, parent, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function show(chart, middle, wanted) {
  const { element, length, buttons } = chart;
  const span = (chart.span = Math.min(length, Math.max(SHORTEST_VIEW_S, wanted)));
  const from = (chart.from = Math.min(length - span, Math.max(0, middle - span / 2)));
  for (const row of element.querySelectorAll("svg")) {
    row.setAttribute("viewBox", `${(from / length) * chart.units} 0 ${(span / length) * chart.units} 1`);
  }
  const axis = element.querySelector(".axis .track");
  axis.replaceChildren();
  for (const [at, textContent] of ticks(from, from + span, axis.clientWidth / TICK_ROOM_PX, chart.clocks, length > 86400)) {
    const tick = made("span", axis, { textContent });
    tick.style.left = `${(100 * (at - from)) / span}%`;
    if (tick.offsetLeft + tick.offsetWidth > axis.clientWidth) tick.remove();
  }
  element.querySelector(".signal p span").textContent = drawSignal(element.querySelector("canvas"), chart.signal, from, span);
  drawLabels(chart);
  buttons.earlier.disabled = from === 0;
  buttons.later.disabled = from === length - span;
  buttons.closer.disabled = span <= SHORTEST_VIEW_S;
  buttons.further.disabled = buttons.all.disabled = span === length;
}

function addButtons(chart) {
  const controls = made("div", chart.element.parentNode, { className: "zoom" });
  const button = (textContent, ariaLabel, onclick) => made("button", controls, { textContent, ariaLabel, onclick });
  const middle = () => (chosen?.chart === chart ? (chosen.start + chosen.end) / 2 : chart.from + chart.span / 2);
  button("Accept the model's labels", null, () => acceptProposed(chart)).className = "accept";
  button("Choose what is in view", null, () => chooseAt(chart, chart.from, chart.from + chart.span));
  chart.buttons = {
    earlier: button("←", "Earlier", () => show(chart, chart.from, chart.span)),
    later: button("→", "Later", () => show(chart, chart.from + chart.span, chart.span)),
    closer: button("+", "Zoom in", () => show(chart, middle(), chart.span / 2)),
    further: button("−", "Zoom out", () => show(chart, middle(), chart.span * 2)),
    steps: button("10 s", "Show ten seconds", () => show(chart, middle(), STEPS_VIEW_S)),
    all: button("All", "Show all", () => show(chart, 0, chart.length)),
  };
}

function followDrag(chart, down) {
  if (down.button || !down.target.closest(".track")) return;
  const { element } = chart;
  const box = element.querySelector(".axis .track").getBoundingClientRect();
  const seconds = ({ clientX }) => chart.from + chart.span * Math.min(1, Math.max(0, (clientX - box.left) / box.width));
  const edges = (event) => [down, event].map(seconds).sort((a, b) => a - b);
  element.setPointerCapture(down.pointerId);
  element.onpointermove = (event) => {
    const [start, end] = edges(event);
    chosen = { chart, start, end };
    drawLabels(chart);
  };
  element.onpointerup = element.onpointercancel = (event) => {
    element.onpointermove = element.onpointerup = element.onpointercancel = null;
    if (event.type === "pointercancel") choose(null);
    else chooseAt(chart, ...edges(event), Math.abs(event.clientX - down.clientX) < CLICK_PX);
  };
}

async function start() {
  for (const element of document.querySelectorAll(".chart")) {
    const facts = await (await unpacked(element.dataset.facts)).json();
    const signal = await readSignal(element.dataset.signal, facts.stretches, facts.unit);
    const chart = { ...facts, element, signal, labels: [], from: 0, span: facts.length };
    charts.push(chart);
    addButtons(chart);
    element.addEventListener("pointerdown", (down) => followDrag(chart, down));
    new ResizeObserver(() => show(chart, chart.from + chart.span / 2, chart.span)).observe(element.querySelector(".axis .track"));
    show(chart, 0, chart.length);
  }
  document.getElementById("bouts").addEventListener("click", ({ target }) => {
    if (!target.dataset.bout) return;
    const [number, from, to] = JSON.parse(target.dataset.bout);
    show(charts[number], (from + to) / 2, Math.max(STEPS_VIEW_S, 1.2 * (to - from)));
    choose(charts[number], from, to, target.closest("tr").cells[1].textContent);
  });
  startLabelling();
}
