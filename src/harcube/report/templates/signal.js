// A recording's signal: unpacked from the page, and drawn on the scale of the part that is in view.
const LEAST_RANGE = 2;

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

// `stretches` are [start, step, count], and the values are packed as differences in units of `unit` m/s².
async function readSignal(packed, stretches, unit) {
  const values = new Int16Array(await (await unpacked(packed)).arrayBuffer());
  for (let i = 1; i < values.length; i++) values[i] += values[i - 1];
  let first = 0;
  return stretches.map(([start, step, count]) => ({ start, step, unit, values: values.subarray(first, (first += count)) }));
}

// Each stretch as a line: its samples, or the least and the greatest of those that share a pixel.
function linesInView(signal, from, span, width) {
  const lines = [];
  for (const { start, step, unit, values } of signal) {
    const first = Math.max(0, Math.floor((from - start) / step) - 1);
    const stop = Math.min(values.length, Math.ceil((from + span - start) / step) + 1);
    const pooled = Math.max(1, Math.floor(span / step / width));
    const line = [];
    for (let i = first; i < stop; i += pooled) {
      let [low, high] = [values[i], values[i]];
      for (let j = Math.min(stop, i + pooled) - 1; j > i; j--) {
        low = Math.min(low, values[j]);
        high = Math.max(high, values[j]);
      }
      const x = ((start + (i + pooled / 2) * step - from) / span) * width;
      line.push([x, low * unit], [x, high * unit]);
    }
    if (line.length) lines.push(line);
  }
  return lines;
}

// Gives the range that it drew, in words.
function drawSignal(canvas, signal, from, span) {
  const width = (canvas.width = canvas.clientWidth * devicePixelRatio);
  const height = (canvas.height = canvas.clientHeight * devicePixelRatio);
  const lines = linesInView(signal, from, span, width);
  const values = Float32Array.from(lines.flat(), ([, value]) => value).sort();
  if (!values.length) return "no samples";
  // One knock must not flatten hours.
  const [low, high] = [values[0], values[Math.ceil(0.998 * (values.length - 1))]];
  const scale = (0.92 * height) / Math.max(high - low, LEAST_RANGE);
  const pen = canvas.getContext("2d");
  Object.assign(pen, { strokeStyle: getComputedStyle(canvas).color, lineWidth: devicePixelRatio, lineJoin: "round" });
  for (const line of lines) {
    pen.beginPath();
    for (const [x, value] of line) pen.lineTo(x, height / 2 - (value - (low + high) / 2) * scale);
    pen.stroke();
  }
  return `${low.toFixed(1)} to ${high.toFixed(1)} m/s²`;
}
