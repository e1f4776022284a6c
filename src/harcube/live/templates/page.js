// Whatever a phone or a model names is only ever set as text.
"use strict";

const ASK_EVERY_MS = 500;
const SILENT_AFTER_S = 5;
const TIMELINE_S = 600;
const LEAST_RANGE = 4;
const LOOPBACK = ["127.0.0.1", "localhost", "[::1]"];
const cards = new Map();
let lastState = null;
const byId = (id) => document.getElementById(id);

function clock(seconds) {
  const whole = Math.round(seconds);
  const padded = (number) => String(number).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  const start = minutes >= 60 ? `${Math.floor(minutes / 60)}:${padded(minutes % 60)}` : minutes;
  return `${start}:${padded(whole % 60)}`;
}

function write(card, part, text) {
  const element = card.querySelector(part);
  if (element.textContent !== text) element.textContent = text;
  return element;
}

function drawSignal(card, signal) {
  const known = signal.filter((value) => value !== null);
  const lowest = Math.min(...known);
  const highest = Math.max(...known);
  const scale = 90 / Math.max(highest - lowest, LEAST_RANGE);
  const points = signal.map((value, index) => {
    if (value === null) return "";
    const move = index && signal[index - 1] !== null ? "L" : "M";
    return `${move}${index} ${(50 - (value - (lowest + highest) / 2) * scale).toFixed(1)}`;
  });
  card.querySelector("path").setAttribute("d", points.join(""));
  write(card, ".range", known.length ? `${lowest.toFixed(1)} to ${highest.toFixed(1)} m/s²` : "");
}

function drawBouts(card, phone, colours) {
  const length = Math.min(phone.labelled_s, TIMELINE_S);
  const start = phone.labelled_s - length;
  const bars = phone.bouts.filter((bout) => bout.end_s > start).map((bout) => {
    const bar = document.createElement("div");
    bar.style.left = `${(100 * (bout.start_s - start)) / length}%`;
    bar.style.width = `${(100 * (bout.end_s - bout.start_s)) / length}%`;
    bar.style.background = colours[bout.activity];
    bar.title = `${bout.activity}, ${clock(bout.start_s)} to ${clock(bout.end_s)}`;
    return bar;
  });
  card.querySelector(".bouts").replaceChildren(...bars);
  write(card, ".span", length ? `Activities, last ${clock(length)}` : "Activities");
  const totals = Object.entries(phone.activities_s).sort((one, other) => other[1] - one[1]);
  card.querySelector(".totals").replaceChildren(...totals.map(([activity, seconds]) => {
    const item = document.createElement("li");
    item.textContent = `${activity} ${clock(seconds)}`;
    item.style.setProperty("--activity", colours[activity]);
    return item;
  }));
}

function drawLines(list, lines) {
  if (list.textContent === lines.map((line) => line.textContent).join("")) return;
  list.replaceChildren(...lines.map((line) => Object.assign(document.createElement("li"), line)));
}

function sessionWords(session) {
  const totals = Object.entries(session.activities_s).map(([activity, seconds]) => `${activity} ${clock(seconds)}`);
  return `Earlier: ${session.steps === null ? "" : `${session.steps.toLocaleString("en")} steps, `}${totals.join(", ")}`;
}

function drawPhone(card, phone, colours, isOnline) {
  const isSilent = !isOnline || phone.silent_s > SILENT_AFTER_S;
  const isLabelled = phone.activity !== null;
  const rate = phone.rate_hz === null ? "" : `${Math.round(phone.rate_hz)} Hz`;
  card.classList.toggle("silent", isSilent);
  card.classList.toggle("unlabelled", !isLabelled);
  card.style.setProperty("--activity", isLabelled && !isSilent ? colours[phone.activity] : "");
  write(card, ".device", phone.worn ? `${phone.device} (${phone.worn})` : phone.device);
  write(card, ".status", !isOnline ? "not live" : isSilent ? `silent for ${clock(phone.silent_s)}` : rate);
  write(card, ".activity", isLabelled ? phone.activity : "no label yet");
  write(card, ".confidence", isLabelled ? `${Math.round(100 * phone.confidence)}%` : "–");
  write(card, ".steps", phone.steps === null ? "–" : phone.steps.toLocaleString("en"));
  write(card, ".cadence", phone.cadence_spm === null || isSilent ? "–" : String(Math.round(phone.cadence_spm)));
  write(card, ".warning", phone.warning ?? "").hidden = !phone.warning;
  drawSignal(card, phone.signal);
  drawBouts(card, phone, colours);
  drawLines(card.querySelector(".earlier"), phone.earlier.map((session) => ({ textContent: sessionWords(session) })));
}

// The address by which this page was reached comes first: it holds through a tunnel or a container's port too.
function offerAddresses(pushUrls) {
  const own = LOOPBACK.includes(location.hostname) ? [] : [new URL(`data${location.search}`, location.href).href];
  const addresses = [...new Set([...own, ...pushUrls])];
  const choice = document.querySelector("select");
  choice.replaceChildren(...addresses.map((address) => new Option(new URL(address).hostname, address)));
  choice.onchange = () => {
    const query = new URLSearchParams(location.search);
    query.set("address", choice.value);
    byId("push").textContent = choice.value;
    byId("qr").src = `qr?${query}`;
  };
  if (addresses.length) choice.onchange();
  byId("connect").hidden = false;
  byId("local").hidden = addresses.length > 0;
  byId("steps").hidden = !addresses.length;
  byId("others").hidden = addresses.length < 2;
}

function draw(state, isOnline) {
  const count = new Set(state.phones.map((phone) => phone.device)).size;
  const heading = count ? `${count} phone${count > 1 ? "s" : ""}` : "Waiting for a phone";
  write(document, "#model", `model ${state.model}`);
  write(document, "#count", isOnline ? heading : "Not live");
  const notices = isOnline ? state.notices : [];
  drawLines(byId("notices"), notices.map((one) => ({ textContent: one.text, className: `warning ${one.is_good ? "good" : ""}` })));
  const keyed = new Map(state.phones.map((phone) => [JSON.stringify([phone.device, phone.worn]), phone]));
  for (const [key, card] of cards) {
    if (!keyed.has(key)) {
      card.remove();
      cards.delete(key);
    }
  }
  for (const [key, phone] of keyed) {
    if (!cards.has(key)) cards.set(key, byId("phones").appendChild(byId("phone").content.firstElementChild.cloneNode(true)));
    drawPhone(cards.get(key), phone, state.colours, isOnline);
  }
}

async function follow() {
  let state = null;
  let problem = "harcube does not answer, so this is what it last said. The page goes on when it is started again.";
  try {
    const answer = await fetch(`state${location.search}`, { signal: AbortSignal.timeout(5000) });
    if (answer.ok) state = await answer.json();
    if (answer.status === 403) problem = "harcube has another token now. Open the address that it printed.";
  } catch {
    // The notice says so, and it is asked again.
  }
  setTimeout(follow, ASK_EVERY_MS);
  write(document, "#offline", problem).hidden = state !== null;
  document.body.classList.toggle("offline", !state);
  if (state && String(state.push_urls) !== String(lastState?.push_urls)) offerAddresses(state.push_urls);
  // The steps are open until a phone sends, and always on a phone that came for the address.
  if (state && (!lastState || !state.phones.length !== !lastState.phones.length)) {
    byId("connect").open = !state.phones.length || location.pathname.endsWith("/data");
  }
  lastState = state ?? lastState;
  if (lastState) draw(lastState, state !== null);
}

// The clipboard's own API needs HTTPS.
byId("copy").onclick = () => {
  getSelection().selectAllChildren(byId("push"));
  if (document.execCommand("copy")) byId("copy").textContent = "Copied";
};
if (location.pathname.endsWith("/data")) byId("phones").before(byId("connect"));
follow();
