// Charts, drawn by plotly.js. It reads its labels as markup, so no user's text is ever given to it.

import { fill, h } from "./dom.js";
import { clock, count, day, when } from "./format.js";

let loading;

/** The library is large, so only a view with charts loads it. */
function library() {
  loading ??= new Promise((resolve, reject) => {
    const script = h("script", { src: "plotly.js" });
    // As it loads it adds an inline style sheet for maps, which the security policy would refuse.
    document.head.appendChild = (node) => {
      if (!(node instanceof HTMLStyleElement)) document.head.append(node);
      return node;
    };
    script.onload = script.onerror = () => {
      delete document.head.appendChild;
      if (window.Plotly) return resolve(window.Plotly);
      loading = null;
      reject(new Error("the chart library did not load"));
    };
    document.head.append(script);
  });
  return loading;
}

export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** A card with a chart. It stays hidden until it is first drawn or written in. */
export class Chart {
  constructor(size = "") {
    [this.heading, this.plot, this.text] = [h("div.top"), h("div.plot", { role: "img" }), h("div")];
    this.element = h(`section.card${size}`, { hidden: "" }, this.heading, this.plot, this.text);
  }

  /** `legend` has pairs of a mark's class and its name. Without traces, there is only the text. */
  async draw({ title, legend = [], traces, layout = {}, text = null }) {
    const entry = ([mark, name]) => h("li", h(`span.mark.${mark}`), name);
    fill(this.heading, h("h2", title), h("ul.legend", legend.filter(Boolean).map(entry)));
    fill(this.text, text);
    this.element.hidden = false;
    this.plot.hidden = !traces;
    this.plot.ariaLabel = `A chart: ${title}`;
    if (!traces) return;
    const plotly = await library();
    if (!this.plot.isConnected) return;
    const axis = { fixedrange: true, zeroline: false, gridcolor: colour("grid"), automargin: true };
    const whole = {
      width: this.plot.clientWidth,
      height: this.plot.clientHeight,
      margin: { l: 48, r: 8, t: 8, b: 24 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: false,
      dragmode: false,
      hovermode: "closest",
      hoverdistance: 60,
      hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("ink") } },
      ...layout,
      xaxis: { ...axis, showgrid: false, ...layout.xaxis },
      yaxis: { ...axis, nticks: 6, exponentformat: "e", minexponent: 7, ticklabelstandoff: 6, ...layout.yaxis },
    };
    await plotly.react(this.plot, traces, whole, { displayModeBar: false });
  }

  /** The room that it has, even while it is hidden. */
  get width() {
    return this.element.clientWidth || this.element.parentElement.clientWidth;
  }

  close() {
    window.Plotly?.purge(this.plot);
  }
}

export function line(x, y, tone, { width = 1.5, dash, ...more } = {}) {
  return { x, y, mode: "lines", line: { color: colour(tone), width, dash }, hoverinfo: "skip", ...more };
}

/** The area between two curves. */
export function band(x, low, high) {
  const filled = { width: 0, fill: "tonexty", fillcolor: colour("band") };
  return [line(x, low, "band", { width: 0 }), line(x, high, "band", filled)];
}

export function marks(x, y, symbol, tone, size) {
  const edge = { color: colour("card"), width: symbol.endsWith("open") ? 2 : 1 };
  const marker = { symbol, size, color: colour(tone), line: edge };
  return { x, y, mode: "markers", marker, cliponaxis: false, hoverinfo: "skip" };
}

/** What pointing at a trace shows: when each record was, and `say` of it. */
export function hover(records, say) {
  return { hoverinfo: "text", hovertext: records.map((r, i) => `${when(r)}<br>${say(r, i)}`) };
}

/** A layout with steps along the bottom, so that closed hours take no room. Conditions are shaded. */
export function overSteps(records, width, yaxis) {
  const [first, last] = [records[0], records.at(-1)];
  const least = (last.seq - first.seq) / Math.max(width / 100, 3);
  const scale = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
  const every = scale * [1, 2, 5, 10].find((factor) => factor * scale >= least);
  const margin = (30 * (last.seq - first.seq)) / width; // A label nearer the end would be cut off.
  const ticks = records.filter(({ seq }) => seq % every === 0 && seq <= last.seq - margin);
  const hours = (Date.parse(last.time) - Date.parse(first.time)) / 3.6e6;
  const label = ({ seq, time }) => {
    if (!time) return count(seq);
    if (hours < 20) return clock(time);
    return hours > 240 ? day(time) : `${day(time).slice(5)} ${clock(time).slice(0, 5)}`;
  };
  const shapes = [];
  records.forEach((record, index) => {
    if (!record.conditions.length) return;
    if (!records[index - 1]?.conditions.length) {
      const look = { fillcolor: colour("shade"), line: { width: 0 }, layer: "below" };
      shapes.push({ type: "rect", yref: "paper", y0: 0, y1: 1, x0: record.seq - 0.5, ...look });
    }
    shapes.at(-1).x1 = record.seq + 0.5;
  });
  const range = [first.seq - 0.5, last.seq + 0.5];
  const xaxis = { range, tickvals: ticks.map((r) => r.seq), ticktext: ticks.map(label), tickangle: 0, ticklabelstandoff: 4 };
  return { xaxis, yaxis, shapes };
}
