// The keys taken together: their correlations, the portfolios' risk, and who is to blame.

import { Chart, hover, line, marks, overSteps } from "./charts.js";
import { ask, fill, h } from "./dom.js";
import { count, fixed, moment, number, percent, share, when } from "./format.js";
import { bars, card, chip, empty, keyLink } from "./parts.js";

export function jointView() {
  const correlation = new Chart(".wide");
  const [heading, first, rest] = [h("div.title"), h("div.contents"), h("div.contents")];
  const grid = h("div.grid", first, correlation.element, rest);
  return {
    title: "Joint",
    element: h("div", h("div.top", heading), grid),
    close: () => correlation.close(),
    async update({ feed, joint }) {
      const title = h("h1", "The keys together");
      const { latest, recent, alarms } = joint ? await ask("joint", { limit: 500 }) : {};
      grid.hidden = !latest;
      if (!latest) {
        const advice = ["This view needs ", h("code", "streamvol serve --joint SOURCE"), "."];
        return fill(heading, title, h("p.about", joint ? "No joint record has come yet." : advice));
      }
      const kinds = [...new Set([...latest.conditions, ...latest.alarms])];
      const state = (kinds.length ? kinds : [latest.ready ? "normal" : "warming"]).map(chip);
      const about = [`step ${count(latest.seq)}`, latest.time && moment(latest.time)];
      fill(heading, title, h("span.chips", state), h("p.about", about.filter(Boolean).join(" · ")));
      const name = feed ? keyLink : (key) => h("bdi", key);
      fill(
        first,
        card("Correlations for the next step", matrix(latest, name)),
        card("Joint alarms", blameNow(latest, name), jointAlarms(alarms.slice(0, 5), latest.time, name)),
      );
      fill(rest, latest.portfolios.map((portfolio) => portfolioCard(portfolio, name)));
      await correlation.draw(correlationChart(recent, correlation.width));
    },
  };
}

function matrix({ matrix: found, blame }, name) {
  if (!found) return empty("There is no matrix. It needs ", h("code", "joint --matrix"), ".");
  const { keys, total, correlation } = found;
  const cell = (value, isOwn) => {
    if (isOwn) return h("td.own", "1");
    const style = `--strength: ${Math.round(55 * Math.abs(value ?? 0))}%`;
    return h(value < 0 ? "td.negative" : "td", { style }, fixed(value, 2).replace("0.", "."));
  };
  const row = (key, i) =>
    h(
      "tr",
      h("th", { scope: "row" }, blame.includes(key) && h("span.hot-text", { title: "to blame" }, "◆ "), name(key)),
      correlation[i].map((value, j) => cell(value, i === j)),
    );
  const heads = keys.map((key) => h("th", { scope: "col" }, h("bdi", key)));
  const table = h("table.matrix", h("thead", h("tr", h("td"), heads)), h("tbody", keys.map(row)));
  return [
    h("div.scroll", { tabindex: 0, role: "group", "aria-label": "Correlations" }, table),
    total > keys.length && h("p.about", `These are ${keys.length} of ${count(total)} keys.`),
  ];
}

const listed = (keys, name, place) =>
  keys.map((key, index) => [index ? ", " : "", name(key, `${place} ${key}`)]);

function blameNow({ blame }, name) {
  return blame.length > 0 && h("p.verdict.blame", "To blame now, the most first: ", listed(blame, name, "now"));
}

function jointAlarms(alarms, now, name) {
  if (!alarms.length) return empty("No joint alarm has been raised.");
  const item = (alarm) =>
    h(
      "li",
      h("div.heading", chip("joint"), h("span", listed(alarm.blame.slice(0, 5), name, alarm.seq)), h("time", when(alarm, now))),
      h("p", alarm.text),
    );
  return h("ol.alarms", alarms.map(item));
}

function portfolioCard(portfolio, name) {
  const size = portfolio.volatility < 0.5 ? percent : number; // Weights may be amounts of money.
  const figure = (title, value) => h("div.tile", h("dt", title), h("dd", size(value)));
  const shares = Object.entries(portfolio.shares).map(([key, part]) => [
    name(key, `${portfolio.name} ${key}`),
    part,
    share(part),
  ]);
  return card(
    ["Portfolio ", h("bdi", portfolio.name)],
    h(
      "dl.figures",
      figure("Volatility", portfolio.volatility),
      figure("Value at risk", portfolio.value_at_risk),
      figure("Expected shortfall", portfolio.expected_shortfall),
    ),
    shares.length > 0 && [h("h3", "Share of the risk"), bars(shares)],
  );
}

function correlationChart(records, width) {
  const alarmed = records.filter((record) => record.alarms.length);
  const points = (some) => [some.map((r) => r.seq), some.map((r) => r.mean_correlation)];
  const told = hover(records, (record) => fixed(record.mean_correlation, 2));
  return {
    title: `Mean correlation: ${fixed(records.at(-1).mean_correlation, 2)}`,
    legend: [["solid", "Forecast"], ...(alarmed.length ? [["alarm", "Joint alarm"], ["shade", "Condition in force"]] : [])],
    traces: [
      line(...points(records), "accent", { width: 2, ...told }),
      marks(...points(alarmed), "diamond", "hot", 12),
    ],
    layout: overSteps(records, width, {}),
  };
}
