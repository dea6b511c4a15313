// Loading and acting, with their waits and failures.

import { getList } from "./api.js";
import { useEffect, useRef, useState } from "./vendor/preact/hooks.module.js";

export { useEffect, useMemo, useRef, useState } from "./vendor/preact/hooks.module.js";

export const LIVE_MS = 2000;
const RETRY_MS = 5000;

/**
 * Loads at once, when `inputs` change, on `reload()`, and `everyMs` after each answer.
 * Loads never overlap, and a failure keeps the last `data` beside its `error`.
 */
export function useLoad(load, inputs = [], everyMs = null) {
  const [state, setState] = useState({ data: null, error: null });
  const loader = useRef({}).current;
  Object.assign(loader, { load, everyMs });

  loader.reload ??= async () => {
    loader.wanted = true;
    if (loader.running) return;
    loader.running = true;
    clearTimeout(loader.timer);
    let wait = null;
    while (loader.wanted && !loader.gone) {
      loader.wanted = false;
      try {
        setState({ data: await loader.load(), error: null });
        wait = loader.everyMs;
      } catch (error) {
        setState(({ data }) => ({ data, error }));
        const mayPass = !(error.status >= 400 && error.status < 500);
        wait = loader.everyMs ?? (mayPass ? RETRY_MS : null);
      }
    }
    loader.running = false;
    if (wait && !loader.gone) loader.timer = setTimeout(loader.reload, wait);
  };

  useEffect(() => void loader.reload(), inputs);
  useEffect(() => {
    // A hidden tab's timers are slowed, so it must catch up when it is shown.
    const catchUp = () => loader.everyMs && !document.hidden && loader.reload();
    document.addEventListener("visibilitychange", catchUp);
    return () => {
      loader.gone = true;
      clearTimeout(loader.timer);
      document.removeEventListener("visibilitychange", catchUp);
    };
  }, []);
  return { ...state, reload: loader.reload };
}

/** A paged list that keeps itself current, and grows with `showMore`. */
export function useList(path, inputs = [], pageSize = 50) {
  const [most, setMost] = useState(pageSize);
  const list = useLoad(() => getList(path, {}, most), [most, ...inputs], 2 * LIVE_MS);
  return { ...list, showMore: () => setMost(most + pageSize) };
}

/** Runs what a person asked for, one thing at a time. */
export function useAction() {
  const [state, setState] = useState({ busy: false, result: null, error: null });
  const running = useRef(false);
  async function run(action) {
    if (running.current) return;
    running.current = true;
    setState({ busy: true, result: null, error: null });
    try {
      setState({ busy: false, result: await action(), error: null });
    } catch (error) {
      setState({ busy: false, result: null, error });
    }
    running.current = false;
  }
  return { ...state, run };
}
