// The frame of the page: its address, its line to the server, and the state of the feed.
//
// A view is a function of the address's parameters. It returns its `title`, its `element`, and
// `update(status)`, which asks the API and redraws. That is called as records come, one call at a time.

import { address, fill, h } from "./dom.js";
import { counted, duration } from "./format.js";
import { jointView } from "./joint.js";
import { keyView } from "./key.js";
import { alarmsView, overview } from "./overview.js";

const REFRESH_MS = 1000;
const RETRY_MS = 2000;
const HIDDEN_MS = 15000;
const SILENCE_MS = 8000; // The server speaks twice a second, so this much silence is a dead line.
const STATES = {
  live: ["●", "Live"],
  waiting: ["◌", "Waiting"],
  stale: ["▲", "Stale"],
  ended: ["■", "Ended"],
  lost: ["✕", "Offline"],
  paused: ["‖", "Paused"],
};

const main = document.querySelector("main");
const byId = (id) => document.getElementById(id);
let view, viewName, status, events, watchdog, drawn, fault;
let isLost = false;
let isPaused = false;
let isBusy = false;
let drawnAt = 0;

function openView() {
  const parameters = new URLSearchParams(location.search);
  const usual = status.feed ? "keys" : "joint";
  viewName = parameters.has("key") ? "key" : parameters.get("view");
  const views = { keys: overview, key: keyView, alarms: alarmsView, joint: jointView };
  if (!Object.hasOwn(views, viewName)) viewName = usual;
  view?.close?.();
  view = views[viewName](parameters, redraw);
  main.replaceChildren(view.element);
  redraw();
}

/** Draw the view now, even if the page is paused. */
function redraw() {
  drawn = null;
  refresh();
}

async function refresh() {
  showFrame();
  const { feed, joint } = status ?? {};
  const news = [feed?.records, feed?.state, joint?.records].join();
  const isDue = !isPaused && news !== drawn && performance.now() - drawnAt > 0.9 * REFRESH_MS;
  if (!view || isBusy || isLost || !(drawn === null || isDue)) return;
  [isBusy, drawn, drawnAt] = [true, news, performance.now()];
  try {
    await view.update(status);
    fault = null;
  } catch (error) {
    fault = error.message;
    drawn &&= "nothing";
  }
  isBusy = false;
  refresh();
}

function showFrame() {
  const feed = viewName === "joint" ? status?.joint : status?.feed;
  const state = isLost ? "lost" : isPaused ? "paused" : (feed?.state ?? "waiting");
  const [sign, word] = STATES[state];
  byId("state").className = `state ${state}`;
  fill(byId("state"), h("span", { "aria-hidden": true }, sign), word);
  document.body.classList.toggle("lost", isLost);
  fill(byId("notices"), notices(feed).map((text) => h("p.notice", text)));
  if (!status) return;
  const alarming = (status.feed?.alarming ?? 0) + Boolean(status.joint?.alarming);
  const mark = ["lost", "stale"].includes(state) ? `(${word}) ` : alarming ? `(${alarming}) ` : "";
  document.title = `${mark}${view.title} · streamvol`;
  const link = (name, ...text) => {
    const isCurrent = viewName === name ? "page" : null;
    const href = address({ view: name === "keys" ? null : name });
    return h("a", { href, "aria-current": isCurrent }, text);
  };
  fill(
    byId("views"),
    status.feed && [link("keys", "Keys"), link("alarms", "Alarms")],
    status.joint && link("joint", "Joint", status.joint.alarming && h("span.flag", " ◆ alarm")),
  );
}

function notices(feed) {
  if (isLost) return ["The server does not answer, so these figures are old. Trying again…"];
  // A text that changed every second would be read aloud every second.
  const silence = feed?.silent_seconds < 120 ? "lately" : `for ${duration(feed?.silent_seconds)}`;
  return [
    fault && `This view could not be updated: ${fault}`,
    feed?.state === "stale" && `The feed is stale: no record has come ${silence}.`,
    feed?.left_out && `There are more keys than the ${counted(feed.keys, "key")} that the page holds.`,
    feed?.skipped && "Some of the input could not be shown. The server's log says why.",
  ].filter(Boolean);
}

function hangUp() {
  events?.close();
  clearTimeout(watchdog);
}

function connect() {
  hangUp();
  watchdog = setTimeout(lose, SILENCE_MS);
  events = new EventSource("api/events?only=status");
  events.onerror = lose;
  events.addEventListener("status", (event) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE_MS);
    status = JSON.parse(event.data);
    const wasLost = isLost;
    isLost = false;
    if (!view) openView();
    else if (wasLost) {
      view.forget?.(); // It may be another server by now.
      redraw();
    } else refresh();
    if (document.hidden) {
      // A browser has only six lines to a server for all its tabs, so a hidden one only looks in.
      hangUp();
      watchdog = setTimeout(connect, HIDDEN_MS);
    }
  });
}

function lose() {
  hangUp();
  isLost = true;
  showFrame();
  watchdog = setTimeout(connect, RETRY_MS);
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='./']");
  if (!link || !status || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  history.pushState(null, "", link.href);
  openView();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});

document.addEventListener("keydown", (event) => {
  const search = main.querySelector("input[type=search]");
  if (event.key === "/" && search && event.target !== search && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    search.focus();
  }
});

byId("pause").addEventListener("click", () => {
  isPaused = !isPaused;
  byId("pause").textContent = isPaused ? "Resume" : "Pause";
  refresh();
});

addEventListener("popstate", () => status && openView());
addEventListener("resize", redraw);
document.addEventListener("visibilitychange", connect);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
connect();
