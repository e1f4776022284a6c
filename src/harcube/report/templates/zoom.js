// Draws each chart's time axis, and zooms its rows together by changing their viewBox.
const TICKS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400,
  172800, 604800, 2419200];
const TICK_ROOM_PX = 72;
const MOST_ZOOM = 200;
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

for (const chart of document.querySelectorAll(".chart")) {
  const length = Number(chart.dataset.seconds);
  const clocks = JSON.parse(chart.dataset.clocks ?? "null");
  const axis = chart.querySelector(".axis .track");
  const rows = [...chart.querySelectorAll("svg")];
  const units = rows[0].viewBox.baseVal.width;
  const least = Math.min(length, Math.max(5, length / MOST_ZOOM));
  let from = 0;
  let span = length;

  const controls = made("div", chart.parentNode, { className: "zoom" });
  const button = (textContent, ariaLabel, onclick) => made("button", controls, { textContent, ariaLabel, onclick });
  const earlier = button("←", "Earlier", () => show(from, span));
  const later = button("→", "Later", () => show(from + span, span));
  const closer = button("+", "Zoom in", () => show(from + span / 2, span / 2));
  const further = button("−", "Zoom out", () => show(from + span / 2, span * 2));
  const all = button("All", "Show all", () => show(length / 2, length));

  function show(middle, wanted) {
    span = Math.min(length, Math.max(least, wanted));
    from = Math.min(length - span, Math.max(0, middle - span / 2));
    for (const row of rows) {
      const height = row.viewBox.baseVal.height;
      row.setAttribute("viewBox", `${(from / length) * units} 0 ${(span / length) * units} ${height}`);
    }
    axis.replaceChildren();
    const room = axis.clientWidth / TICK_ROOM_PX;
    for (const [at, textContent] of ticks(from, from + span, room, clocks, length > 86400)) {
      const tick = made("span", axis, { textContent });
      tick.style.left = `${(100 * (at - from)) / span}%`;
      if (tick.offsetLeft + tick.offsetWidth > axis.clientWidth) tick.remove();
    }
    earlier.disabled = from === 0;
    later.disabled = from === length - span;
    closer.disabled = span === least;
    further.disabled = all.disabled = span === length;
  }

  chart.addEventListener("pointerdown", (down) => {
    if (down.button || !down.target.closest(".track")) return;
    const box = axis.getBoundingClientRect();
    const choice = made("div", chart, { className: "choice" });
    const edges = (event) =>
      [down, event].map(({ clientX }) => Math.min(box.width, Math.max(0, clientX - box.left))).sort((a, b) => a - b);
    chart.setPointerCapture(down.pointerId);
    chart.onpointermove = (event) => {
      const [left, right] = edges(event);
      choice.style.left = `${left + box.left - chart.getBoundingClientRect().left}px`;
      choice.style.width = `${right - left}px`;
    };
    chart.onpointerup = chart.onpointercancel = (event) => {
      const [left, right] = edges(event).map((edge) => edge / box.width);
      if (event.type === "pointerup" && right - left > 0.005) show(from + (span * (left + right)) / 2, span * (right - left));
      chart.onpointermove = chart.onpointerup = chart.onpointercancel = null;
      choice.remove();
    };
  });
  new ResizeObserver(() => show(from + span / 2, span)).observe(axis);
  show(length / 2, length);
}
