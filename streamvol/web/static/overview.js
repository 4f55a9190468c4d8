// All keys beside the recent alarms, and the longer list of alarms.

import { address, ask, fill, h } from "./dom.js";
import { clock, count, day, NONE, percent, times, unitsOf, when } from "./format.js";
import { alarmList, card, chips, empty, keyLink, tile } from "./parts.js";

const PAGE = 50;
const SORTS = {
  alarming: "Alarming first",
  "-ratio": "Most above baseline",
  ratio: "Most below baseline",
  "-volatility": "Highest volatility",
  volatility: "Lowest volatility",
  time: "Longest silent",
  key: "Name, A to Z",
  "-key": "Name, Z to A",
};
const COLUMNS = ["Key", "Recent volatility", "Next step", "Against baseline", "State", "Last record"];

export function overview(parameters, redraw) {
  const text = { placeholder: "Search keys", "aria-label": "Search keys", maxlength: 1000 };
  const search = h("input", { type: "search", autocomplete: "off", spellcheck: false, ...text });
  const choices = Object.entries(SORTS).map(([value, name]) => h("option", { value }, name));
  const sort = h("select", { "aria-label": "Sort" }, choices);
  search.value = parameters.get("search") ?? "";
  sort.value = Object.hasOwn(SORTS, parameters.get("sort")) ? parameters.get("sort") : "alarming";
  let page = Math.min(Math.max(parseInt(parameters.get("page")) || 1, 1), 2000);

  const place = (number) =>
    address({
      search: search.value || null,
      sort: sort.value === "alarming" ? null : sort.value,
      page: number > 1 ? number : null,
    });
  const form = h("div.controls", { role: "search" }, search, sort);
  form.addEventListener("input", () => {
    page = 1;
    history.replaceState(null, "", place(page));
    redraw();
  });

  const [tiles, list, alarms] = [h("dl.tiles"), h("div"), h("div")];
  const keys = h("section.card.keys", h("div.top", h("h1", "Keys"), form), list);
  return {
    title: "Keys",
    element: h("div", tiles, h("div.beside", keys, card("Recent alarms", alarms))),
    async update({ feed }) {
      const query = { search: search.value, sort: sort.value, limit: PAGE, offset: PAGE * (page - 1) };
      const [found, recent] = await Promise.all([ask("keys", query), ask("alarms", { limit: 13 })]);
      if (!feed) return fill(list, empty("This server has only joint records."));
      fill(tiles, totals(feed));
      fill(list, table(found, feed, query.search), pager(found.total, page, place));
      const more = h("a.more", { href: address({ view: "alarms" }) }, "All recent alarms");
      const shown = Math.min(Math.max(Math.round(0.6 * found.keys.length), 5), 12);
      fill(alarms, alarmList(recent.alarms.slice(0, shown), feed.time), recent.alarms[shown] && more);
    },
  };
}

export function alarmsView() {
  const list = h("div");
  return {
    title: "Alarms",
    element: h("section.card.narrow", h("h1", "Recent alarms"), list),
    async update({ feed }) {
      fill(list, alarmList((await ask("alarms", { limit: 200 })).alarms, feed?.time));
    },
  };
}

function totals(feed) {
  const alarming = feed.alarming ? h("span.hot-text", `▲ ${count(feed.alarming)}`) : "0";
  return [
    tile("Keys", count(feed.keys), `${count(feed.records)} records seen`),
    tile("Alarming", alarming, "now, or just before"),
    tile("Quiet", count(feed.quiet), "behind the other keys"),
    tile("Latest record", feed.time ? clock(feed.time) : NONE, feed.time && day(feed.time)),
  ];
}

function table({ keys, total }, feed, search) {
  if (!feed.keys) return empty("No record has come yet. Keys appear here as soon as one does.");
  if (!total) return empty("No key contains “", h("bdi", search), "”.");
  const heads = COLUMNS.map((name) => h("th", { scope: "col" }, name));
  return h("table", h("thead", h("tr", heads)), h("tbody", keys.map((key) => row(key, feed.time))));
}

function row(record, now) {
  const { summary, annual_volatility: yearly } = record;
  const isAlarming = record.conditions.length || summary.recent_alarms.length;
  const units = unitsOf(record);
  const reading = units.isReading && `reads ${units.value(record.value)}`;
  return h(
    isAlarming ? "tr.alarming" : "tr",
    h("th", { scope: "row" }, keyLink(record.key)),
    h("td", sparkline(summary)),
    h("td", units.size(record.volatility), h("small", yearly == null ? reading : `${percent(yearly)} a year`)),
    h("td", h("span.ratio", gauge(summary.ratio), times(summary.ratio), h("small", "its baseline"))),
    h("td", chips(record)),
    h("td", h("time", when(record, now))),
  );
}

/** The recent volatility over a dashed baseline. The scale is never so fine that calm looks wild. */
function sparkline({ trend, baseline }) {
  const values = trend.filter((value) => value != null);
  if (values.length < 2) return h("svg.spark");
  const usual = baseline.volatility ?? values.at(-1);
  const [low, high] = [Math.min(0.7 * usual, ...values), Math.max(1.4 * usual, ...values)];
  const y = (value) => (30 - (28 * (value - low)) / (high - low || 1)).toFixed(1);
  const x = (index) => ((100 * index) / (values.length - 1)).toFixed(1);
  const label = `${times(values.at(-1) / values[0])} what it was ${values.length - 1} steps ago`;
  const box = { viewBox: "0 0 100 32", preserveAspectRatio: "none" };
  return h(
    "svg.spark",
    { ...box, role: "img", "aria-label": label },
    baseline.volatility != null && h("line", { x1: 0, x2: 100, y1: y(usual), y2: y(usual) }),
    h("polyline", { points: values.map((value, index) => `${x(index)},${y(value)}`).join(" ") }),
  );
}

/** A bar from the middle, on a scale of a quarter to four times. */
function gauge(ratio) {
  const reach = Math.round(Math.min(Math.max(25 * Math.log2(ratio ?? 1), -50), 50));
  const style = `left: ${50 + Math.min(reach, 0)}%; width: ${Math.abs(reach)}%`;
  return h("span.gauge", h("span", { style }));
}

function pager(total, page, place) {
  if (total <= PAGE && page === 1) return null;
  const [first, last] = [PAGE * (page - 1) + 1, Math.min(PAGE * page, total)];
  const before = Math.min(page - 1, Math.ceil(total / PAGE));
  return h(
    "nav.pager",
    { "aria-label": "Pages" },
    h("span", first <= last && `${count(first)} to ${count(last)} of ${count(total)}`),
    page > 1 && h("a", { href: place(before), rel: "prev" }, "Previous"),
    last < total && h("a", { href: place(page + 1), rel: "next" }, "Next"),
  );
}
