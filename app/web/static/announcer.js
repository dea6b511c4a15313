// A sound and a browser notification for each new alert, if the person at this screen wants them.

import { withStorage } from "./api.js";
import { useEffect, useRef, useState } from "./hooks.js";
import { html } from "./ui.js";

const KEY = "inflowcast.announce";
const TONES_HZ = [880, 660, 880, 660];
const TONE_S = 0.25;

let audio = null;

function sound() {
  TONES_HZ.forEach((frequency, k) => {
    const tone = new OscillatorNode(audio, { frequency });
    tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
    tone.start(audio.currentTime + k * TONE_S);
    tone.stop(audio.currentTime + (k + 0.8) * TONE_S);
  });
}

function notify({ site, label, newest_alert: alert }) {
  if (window.Notification?.permission !== "granted") return;
  try {
    new Notification(label, { body: alert.message, tag: site, renotify: true, requireInteraction: true });
  } catch {
    // A phone's browser allows them only from a service worker. The sound is still made.
  }
}

export function Announcer({ sites }) {
  const [wanted, setWanted] = useState(() => withStorage(() => localStorage.getItem(KEY)) === "on");
  const [audible, setAudible] = useState(false);
  const known = useRef({}).current;

  // A browser stays silent until the page has been touched.
  function unlock() {
    audio ??= new AudioContext();
    return audio.resume().then(() => setAudible(true));
  }
  useEffect(() => {
    if (!wanted || audible) return undefined;
    addEventListener("click", unlock);
    return () => removeEventListener("click", unlock);
  }, [wanted, audible]);

  useEffect(() => {
    const isNew = ({ site, newest_alert: alert }) => site in known && alert?.id > known[site];
    const news = wanted ? sites.filter(isNew) : [];
    for (const { site, newest_alert: alert } of sites) {
      known[site] = Math.max(known[site] ?? 0, alert?.id ?? 0);
    }
    news.forEach(notify);
    if (news.length && audible) sound();
  }, [sites]);

  function press() {
    const on = !(wanted && audible);
    setWanted(on);
    withStorage(() => localStorage.setItem(KEY, on ? "on" : "off"));
    if (!on) return;
    unlock().then(sound);
    window.Notification?.requestPermission();
  }
  const text = !wanted ? "Sound off" : audible ? "Sound on" : "Press for sound";
  return html`<button class=${wanted && !audible ? "primary" : ""} onClick=${press}
    title="A sound and a notification for each new alert">${text}</button>`;
}
