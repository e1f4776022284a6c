// Whatever a phone or a model names is only ever set as text.
"use strict";

const ASK_EVERY_MS = 500;
const SILENT_AFTER_S = 5;
const TIMELINE_S = 600;
const LEAST_RANGE = 4;
const cards = new Map();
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

function drawPhone(card, phone, colours) {
  const isSilent = phone.silent_s > SILENT_AFTER_S;
  const isLabelled = phone.activity !== null;
  const rate = phone.rate_hz === null ? "" : `${Math.round(phone.rate_hz)} Hz`;
  card.classList.toggle("silent", isSilent);
  card.classList.toggle("unlabelled", !isLabelled);
  card.style.setProperty("--activity", isLabelled && !isSilent ? colours[phone.activity] : "");
  write(card, ".device", phone.device).title = phone.device;
  write(card, ".status", isSilent ? `silent for ${clock(phone.silent_s)}` : rate);
  write(card, ".activity", isLabelled ? phone.activity : "no label yet");
  write(card, ".confidence", isLabelled ? `${Math.round(100 * phone.confidence)}%` : "–");
  write(card, ".steps", phone.steps === null ? "–" : phone.steps.toLocaleString("en"));
  write(card, ".cadence", phone.cadence_spm === null || isSilent ? "–" : String(Math.round(phone.cadence_spm)));
  write(card, ".warning", phone.warning ?? "").hidden = !phone.warning;
  drawSignal(card, phone.signal);
  drawBouts(card, phone, colours);
}

function draw(state) {
  const count = state.phones.length;
  write(document, "#model", `model ${state.model}`);
  write(document, "#count", count ? `${count} phone${count > 1 ? "s" : ""}` : "Waiting for a phone");
  byId("waiting").hidden = count > 0;
  const devices = new Set(state.phones.map((phone) => phone.device));
  for (const [device, card] of cards) {
    if (!devices.has(device)) {
      card.remove();
      cards.delete(device);
    }
  }
  for (const phone of state.phones) {
    if (!cards.has(phone.device)) {
      cards.set(phone.device, byId("phones").appendChild(byId("phone").content.firstElementChild.cloneNode(true)));
    }
    drawPhone(cards.get(phone.device), phone, state.colours);
  }
}

async function follow() {
  let state = null;
  try {
    const answer = await fetch(`state${location.search}`, { signal: AbortSignal.timeout(10000) });
    if (answer.ok) state = await answer.json();
  } catch {
    // The notice below says so, and it is asked again.
  }
  setTimeout(follow, ASK_EVERY_MS);
  byId("offline").hidden = state !== null;
  if (state) draw(state);
}

byId("push").textContent = new URL(`data${location.search}`, location.href).href;
byId("local").hidden = !["127.0.0.1", "localhost", "[::1]"].includes(location.hostname);
follow();
