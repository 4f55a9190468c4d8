// The pieces that several views share.

import { address, h } from "./dom.js";
import { when } from "./format.js";

/** Each state's sign, name and tone. The sign and the name tell it without the colour. */
const KINDS = {
  jump: ["◆", "Jump", "hot"],
  surge: ["▲", "Surge", "hot"],
  variance_up: ["▲", "Variance up", "hot"],
  variance_down: ["▼", "Variance down", "cold"],
  level_up: ["↑", "Level up", "warm"],
  level_down: ["↓", "Level down", "warm"],
  joint: ["◆", "Joint", "hot"],
  quiet: ["◌", "Quiet", "warm"],
  warming: ["◔", "Warming up", "plain"],
  normal: ["✓", "Normal", "plain"],
};

const kindOf = (kind) => (Object.hasOwn(KINDS, kind) ? KINDS[kind] : ["◆", kind, "hot"]);
export const kindName = (kind) => kindOf(kind)[1];

export function chip(kind) {
  const [sign, name, tone] = kindOf(kind);
  return h(`span.chip.${tone}${kind === "normal" ? ".normal" : ""}`, h("span", { "aria-hidden": true }, sign), name);
}

/** A key's conditions, its recent alarms, and whether it is quiet or warming up. */
export function chips({ conditions, ready, summary }) {
  const kinds = new Set([...conditions, ...summary.recent_alarms]);
  if (summary.quiet) kinds.add("quiet");
  return h("span.chips", kinds.size ? [...kinds].map(chip) : chip(ready ? "normal" : "warming"));
}

export function keyLink(key, name = key) {
  return h("a.key", { href: address({ key }), "data-name": name }, h("bdi", key));
}

export function tile(name, figure, note) {
  return h("div.tile", h("dt", name), h("dd", figure), h("dd.note", note));
}

export function card(title, ...content) {
  return h("section.card", h("h2", title), content);
}

export const empty = (...text) => h("p.empty", text);

/** Alarms as a list. `now` is the time of the latest record. */
export function alarmList(alarms, now, { withKeys = true } = {}) {
  if (!alarms.length) return empty("No alarm has been raised.");
  const item = (alarm) =>
    h(
      "li",
      h(
        "div.heading",
        withKeys && keyLink(alarm.key, `${alarm.key} ${alarm.seq} ${alarm.kind}`),
        chip(alarm.kind),
        h("time", when(alarm, now)),
      ),
      h("p", alarm.text),
    );
  return h("ol.alarms", alarms.map(item));
}

/** Rows of [name, a share, its text], as bars. That of a negative share is hollow. */
export function bars(rows) {
  const bar = (size) =>
    h(size < 0 ? "span.negative" : "span", { style: `width: ${Math.min(100 * Math.abs(size), 100)}%` });
  const row = ([name, size, text]) =>
    h(
      "li",
      h("span.name", name),
      h("span.track", bar(size)),
      h("span.figure", text),
    );
  return h("ul.bars", rows.map(row));
}
