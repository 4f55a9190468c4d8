// One key: its figures, its charts, its calibration, and what `--detail` tells of its model.

import { band, Chart, colour, hover, line, marks, overSteps } from "./charts.js";
import { address, ask, fill, h } from "./dom.js";
import { count, counted, fixed, moment, number, percent, share, times, unitsOf } from "./format.js";
import { alarmList, bars, card, chips, empty, kindName, tile } from "./parts.js";

const BAND = 2; // In standard deviations, as the server counts `inside_band`.
const LIMITS = 3; // The same, for the control chart.
const SPANS = [100, 300, 1000];

export function keyView(parameters, redraw) {
  const key = parameters.get("key");
  const spans = h("select", { "aria-label": "Steps shown" });
  spans.append(...SPANS.map((value) => h("option", { value }, `Last ${count(value)} steps`)));
  spans.value = SPANS.find((span) => span === Number(parameters.get("steps"))) ?? 300;
  spans.addEventListener("input", () => {
    history.replaceState(null, "", address({ key, steps: spans.value }));
    redraw();
  });
  const [control, values, volatility] = [".wide.tall", ".wide.tall", ".wide"].map((s) => new Chart(s));
  const [ahead, calibration] = [new Chart(), new Chart()];
  const charts = [control, values, volatility, ahead, calibration];
  const [heading, tiles, rest] = [h("div.title"), h("dl.tiles"), h("div.contents")];
  const grid = h("div.grid", charts.map((chart) => chart.element), rest);
  let [records, isKnown] = [[], false];

  /** Ask only for what is new, unless the key has begun anew. */
  async function fetchRecords() {
    const last = records.at(-1);
    const found = await ask("keys/", { name: key, after: last ? last.seq - 1 : 0 });
    if (!found) return null;
    const [again, ...fresh] = found.records.map((r, i) => ({ ...r, usual: found.baselines[i] }));
    if (last && (again?.seq !== last.seq || again.variance !== last.variance)) {
      records = [];
      return last.seq < again?.seq ? keep(found.latest, [again, ...fresh]) : fetchRecords();
    }
    return keep(found.latest, last ? fresh : [again, ...fresh]);
  }

  function keep(latest, fresh) {
    records = [...records, ...fresh].slice(-SPANS.at(-1));
    return latest;
  }

  return {
    title: key,
    element: h("div", h("div.top", heading, spans), tiles, grid),
    close: () => charts.forEach((chart) => chart.close()),
    forget: () => ([records, isKnown] = [[], false]),
    async update({ feed }) {
      // A key that has not come yet is no error, so it is looked for before it is asked for.
      const search = { search: key.slice(0, 1000), sort: "key", limit: 1 };
      const mayExist = isKnown || (await ask("keys", search)).total;
      const latest = mayExist ? await fetchRecords() : null;
      isKnown = Boolean(latest);
      tiles.hidden = grid.hidden = spans.hidden = !latest;
      if (!latest) {
        const waiting = "No record of this key has come yet. It appears here as soon as one does.";
        return fill(heading, h("h1", h("bdi", key)), h("p.about", waiting));
      }
      const { alarms } = await ask("alarms", { key, limit: 8 });
      const [units, shown] = [unitsOf(latest), withForecasts(records).slice(-spans.value)];
      const about = [latest.model, `step ${count(latest.seq)}`, latest.time && moment(latest.time)];
      fill(heading, h("h1", h("bdi", key)), chips(latest), h("p.about", about.filter(Boolean).join(" · ")));
      fill(tiles, figures(latest, units));
      const list = alarmList(alarms, feed.time, { withKeys: false });
      fill(rest, modelCard(latest, units), card("Alarms of this key", list));
      await Promise.all([
        units.isReading && control.draw(controlChart(shown, units, control.width)),
        values.draw(valueChart(shown, units, values.width)),
        volatility.draw(volatilityChart(shown, units, volatility.width)),
        ahead.draw(aheadChart(latest, units)),
        calibration.draw(calibrationChart(latest, records)),
      ]);
    },
  };
}

/** Each record with the forecast that was made for it: that of the record `before`. */
function withForecasts(records) {
  return records.map((record, index) => {
    const before = records[index - 1];
    return { ...record, before: before?.seq === record.seq - 1 && before.ready ? before : null };
  });
}

function figures(latest, units) {
  const { ratio, baseline } = latest.summary;
  const usual = baseline.volatility == null ? "not known yet" : `the baseline is ${units.size(baseline.volatility)}`;
  const shared = [
    tile("Volatility", units.size(latest.volatility), "for the next step"),
    tile("Against baseline", times(ratio), usual),
  ];
  if (units.isReading) {
    const spread = baseline.level == null ? "not known yet" : `with a spread of ${units.size(baseline.spread)}`;
    return [
      tile("Reading", units.value(latest.value), `${units.value(latest.mean)} is expected next`),
      tile("Usual level", units.value(baseline.level), spread),
      shared,
    ];
  }
  const level = latest.risk?.[0]?.level;
  return [
    shared,
    latest.annual_volatility != null && tile("By the year", percent(latest.annual_volatility), "at this volatility"),
    latest.value_at_risk != null && [
      tile("Value at risk", units.size(latest.value_at_risk), `for the next step${level ? `, at ${share(level, 1)}` : ""}`),
      tile("Expected shortfall", units.size(latest.expected_shortfall), "mean loss beyond it"),
    ],
  ];
}

const column = (records, get) => records.map((record) => get(record) ?? null);
const stepsOf = (records) => column(records, (record) => record.seq);
const axisOf = (units) => (units.isPercent ? { tickformat: "~%" } : {});
const hasConditions = (records) => records.some((record) => record.conditions.length);

function valueTraces(records, units) {
  const say = (r) => [units.value(r.value), ...r.alarms.map(knownName)].join("<br>");
  const alarmed = records.filter((record) => record.alarms.length);
  const y = (some) => column(some, (record) => record.value);
  return [
    line(stepsOf(records), y(records), "ink", { width: 1, ...hover(records, say) }),
    marks(stepsOf(alarmed), y(alarmed), "diamond", "hot", 11),
  ];
}

const knownName = (kind) => kindName(kind).replace(/[^\w ]/g, "");

function controlChart(records, units, width) {
  const x = stepsOf(records);
  const at = (sigmas) =>
    column(records, ({ usual }) => (usual.level == null ? null : usual.level + sigmas * usual.spread));
  const limits = [-LIMITS, LIMITS].map((sigmas) => line(x, at(sigmas), "accent", { dash: "dash" }));
  return {
    title: "Control chart",
    legend: [
      ["value", "Reading"],
      ["solid", "Usual level"],
      ["limit", `±${LIMITS} standard deviations`],
      ["alarm", "Alarm"],
      hasConditions(records) && ["shade", "Condition in force"],
    ],
    traces: [line(x, at(0), "accent"), ...limits, ...valueTraces(records, units)],
    layout: overSteps(records, width, {}),
  };
}

function valueChart(records, units, width) {
  const edge = (side) => column(records, ({ before }) => before && before.mean + side * before.volatility);
  const breached = records.filter((r) => r.before?.value_at_risk != null && r.value < -r.before.value_at_risk);
  const noun = units.isReading ? "Reading" : "Return";
  return {
    title: `${noun}s inside their forecast band`,
    legend: [
      ["value", noun],
      ["band", `Forecast ±${BAND} standard deviations`],
      ["alarm", "Alarm"],
      !units.isReading && ["breach", "Loss beyond the value at risk"],
      hasConditions(records) && ["shade", "Condition in force"],
    ],
    traces: [
      ...band(stepsOf(records), edge(-BAND), edge(BAND)),
      ...valueTraces(records, units),
      marks(stepsOf(breached), column(breached, (r) => r.value), "circle-open", "warm", 15),
    ],
    layout: overSteps(records, width, axisOf(units)),
  };
}

function volatilityChart(records, units, width) {
  // After one reading, its own size is all that is known of its spread.
  if (units.isReading && records.length > 1) records = records.filter((record) => record.seq > 1);
  const x = stepsOf(records);
  const told = hover(records, (record) => units.size(record.volatility));
  return {
    title: "Volatility",
    legend: [["solid", "Forecast"], ["dashed", "Baseline"]],
    traces: [
      line(x, column(records, (r) => r.usual.volatility), "muted", { dash: "dash", width: 1.2 }),
      line(x, column(records, (r) => r.volatility), "accent", { width: 2, ...told }),
    ],
    layout: overSteps(records, width, { ...axisOf(units), rangemode: "tozero" }),
  };
}

function aheadChart(latest, units) {
  const title = "The forecast ahead";
  if (latest.volatility == null) return { title, text: empty("There is no forecast yet.") };
  const [low, high] = [-BAND, BAND].map((side) => units.value(latest.mean + side * latest.volatility));
  const next = `The next ${units.isReading ? "reading" : "value"} should lie between ${low} and ${high}.`;
  if (!Array.isArray(latest.variances)) {
    const advice = h("p.about", "To see further, run the job with ", h("code", "--horizon N"), ".");
    return { title, text: [h("p.verdict", next), advice] };
  }
  const y = latest.variances.map(Math.sqrt);
  const x = y.map((_, index) => index + 1);
  const usual = latest.summary.baseline.volatility;
  const total = `Over ${x.length} steps together, the volatility is ${units.size(Math.sqrt(latest.total_variance))}.`;
  const told = { hoverinfo: "text", hovertext: y.map((v, i) => `${counted(x[i], "step")} ahead<br>${units.size(v)}`) };
  return {
    title,
    legend: [["solid", "Volatility of each step"], ["dashed", "Baseline"]],
    traces: [
      line(x, x.map(() => usual), "muted", { dash: "dash", width: 1.2 }),
      line(x, y, "accent", { width: 2, ...told }),
    ],
    layout: {
      xaxis: { title: { text: "steps ahead", font: { size: 11 }, standoff: 4 }, tickformat: "d", dtick: x.length < 8 ? 1 : null },
      yaxis: { ...axisOf(units), range: [0, 1.15 * Math.max(usual, ...y)] },
    },
    text: h("p.about", next, " ", !units.isReading && latest.total_variance != null && total),
  };
}

function calibrationChart(latest, records) {
  const title = "Calibration";
  const { steps, inside_band: inside, mean_squared_z: squared, ...risk } = latest.summary.calibration;
  if (steps < 30) return { title, text: empty("Too few forecasts have been scored yet.") };
  // Three standard errors of a mean of squares, where the noise has a kurtosis of 5.
  const doubt = Math.max(6 / Math.sqrt(Math.min(steps, 1000)), 0.25);
  const size = `Errors have been ${fixed(Math.sqrt(squared), 2)} times the size that was forecast`;
  const verdict = Math.abs(Math.log(squared)) < doubt ? "which is about right" : `so the forecasts ran ${squared > 1 ? "low" : "high"}`;
  const scores = records.filter((record) => record.ready && record.z != null).map((record) => record.z);
  const x = Array.from({ length: 21 }, (_, index) => index / 2 - 5);
  const y = x.map(() => 0);
  scores.forEach((z) => (y[Math.min(Math.max(Math.round(2 * z) + 10, 0), 20)] += 1 / scores.length));
  const fine = Array.from({ length: 101 }, (_, index) => index / 10 - 5);
  const normal = fine.map((z) => Math.exp((-z * z) / 2) / Math.sqrt(8 * Math.PI));
  const breaches = `, and ${share(risk.breaches / risk.steps_at_risk, 1)} lost more than the value at risk`;
  return {
    title,
    legend: [["bar", "Recent errors"], ["dashed", "Normal curve"]],
    traces: [
      { x, y, type: "bar", marker: { color: colour("bar") }, hoverinfo: "skip" },
      line(fine, normal, "muted", { dash: "dash", width: 1.2 }),
    ],
    layout: {
      bargap: 0.1,
      xaxis: { title: { text: "standard deviations from the forecast", font: { size: 11 }, standoff: 4 } },
      yaxis: { tickformat: "~%" },
    },
    text: h(
      "p.about",
      `${size}, ${verdict}. Of ${counted(steps, "step")}, ${share(inside / steps, 1)} lay inside the band, where about 95% should`,
      risk.steps_at_risk > 0 && breaches,
      ".",
    ),
  };
}

function modelCard({ detail, seq }, units) {
  if (!detail) return null;
  const weight = ([name, member]) => [name, member?.weight, share(member?.weight)];
  const regime = (chance, index) => {
    const variance = detail.regime_variances?.[index];
    const size = variance == null ? "" : `, volatility ${units.size(Math.sqrt(variance))}`;
    return [`Regime ${index + 1}${size}`, chance, share(chance)];
  };
  const change = ([name, { began, size }]) => {
    const against = { variance: "the variance before it", surge: "the forecast's running mean" }[name];
    const how = against ? `${times(size)} ${against}` : `by ${units.size(size)}`;
    return h("li", `${name}: ${how}, since step ${count(began)} (${counted(seq - began, "step")} ago)`);
  };
  const changes = Object.entries(detail.changes ?? {}).filter(([, found]) => found?.began != null);
  const setting = ([name, value]) => h("div", h("dt", name), h("dd", [value].flat(3).map(number).join(", ")));
  const settings = Object.entries(detail.params ?? {}).filter(
    ([name, value]) => !(detail.members && name === "weights") && [value].flat(3).every(Number.isFinite),
  );
  return card(
    "Inside the model",
    changes.length > 0 && [h("h3", "What has changed"), h("ul.changes", changes.map(change))],
    detail.members && [h("h3", "Weight of each member"), bars(Object.entries(detail.members).map(weight))],
    Array.isArray(detail.filtered) && [h("h3", "Probability of each regime"), bars(detail.filtered.map(regime))],
    settings.length > 0 && [h("h3", "Parameters"), h("dl.settings", settings.map(setting))],
  );
}
