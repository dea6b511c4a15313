// Where the rain is: recent radar frames and the nowcast, over the catchment's outline.

import { get } from "../api.js";
import { ago, clock, fixed } from "../format.js";
import { useEffect, useLoad, useRef, useState } from "../hooks.js";
import { html, Panel, Problem } from "../ui.js";

const FRAME_MS = 450;
const UNSEEN = 255;
const PIXELS = 480;
const SCALE_KM = 20;

async function inflated(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function loadLoop(site) {
  const loop = await get(`/sites/${site.site}/radar`);
  const frames = loop.frames.map(async (f) => ({ ...f, classes: await inflated(f.classes) }));
  return { ...loop, frames: await Promise.all(frames) };
}

function draw(canvas, { side, classes }, { outline, width_km: widthKm }) {
  const [ctx, style, size] = [canvas.getContext("2d"), getComputedStyle(canvas), PIXELS / side];
  const colours = new Map();
  const colour = (name) =>
    colours.get(name) ?? colours.set(name, style.getPropertyValue(`--${name}`)).get(name);
  ctx.clearRect(0, 0, PIXELS, PIXELS);
  classes.forEach((level, index) => {
    if (!level) return;
    ctx.fillStyle = colour(level === UNSEEN ? "rule" : `rain-${level}`);
    ctx.fillRect((index % side) * size, Math.floor(index / side) * size, size, size);
  });
  ctx.beginPath();
  for (const ring of outline) {
    ring.forEach(([x, y], k) => ctx[k ? "lineTo" : "moveTo"](x * PIXELS, y * PIXELS));
  }
  ctx.moveTo(20, PIXELS - 20);
  ctx.lineTo(20 + (SCALE_KM / widthKm) * PIXELS, PIXELS - 20);
  ctx.font = `30px ${style.fontFamily}`;
  for (const [name, lineWidth] of [["panel", 9], ["ink", 4]]) {
    Object.assign(ctx, { strokeStyle: colour(name), fillStyle: colour(name), lineWidth });
    ctx.stroke();
    ctx[name === "ink" ? "fillText" : "strokeText"](`${SCALE_KM} km`, 20, PIXELS - 34);
  }
}

function Loop({ site, loop }) {
  const { frames, class_edges: edges } = loop;
  const newest = Math.max(0, frames.findLastIndex((frame) => !frame.nowcast));
  const [playing, setPlaying] = useState(!matchMedia("(prefers-reduced-motion)").matches);
  const [count, setCount] = useState(newest);
  const [canvas, index] = [useRef(), count % frames.length];
  const frame = frames[index];
  useEffect(() => draw(canvas.current, frame, loop), [frame]);
  useEffect(() => {
    const timer = playing && setInterval(() => setCount((n) => n + 1), FRAME_MS);
    return () => clearInterval(timer);
  }, [playing]);
  function choose(event) {
    setPlaying(false);
    setCount(Number(event.target.value));
  }
  const title = `${frame.nowcast ? "Nowcast for" : "Radar at"} ${clock(frame.time, site)}`;
  return html`
    <canvas ref=${canvas} width=${PIXELS} height=${PIXELS} role="img"
      aria-label="Rain within ${fixed(loop.width_km / 2)} km of the catchment" />
    <div class="controls">
      <b class=${frame.nowcast ? "nowcast" : ""}>${title}</b>
      <input type="range" aria-label="Frame" aria-valuetext=${title} min="0" max=${frames.length - 1}
        value=${index} onInput=${choose} />
      <button onClick=${() => setPlaying(!playing)}>${playing ? "Pause" : "Play"}</button>
      <small class="classes">
        ${edges.map((edge, k) => html`<span class="rain-${k + 1}">${edge}</span>`)}
      </small>
      <small>mm/h · newest ${ago(frames[newest].time, site)}</small>
    </div>`;
}

export function Radar({ site }) {
  const { data, error } = useLoad(() => loadLoop(site), [site.last_step_end], 60_000);
  if (!data?.frames.length) return null;
  return html`
    <${Panel} title="Radar" class="radar">
      <${Problem} error=${error} />
      <div class="loop"><${Loop} site=${site} loop=${data} /></div>
    <//>`;
}
