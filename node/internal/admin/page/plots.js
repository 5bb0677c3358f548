import { html, show, svg } from "./dom.js";
import { amount, brief, bytes, span } from "./format.js";

/** @typedef {import("./types.js").Report} Report */
/** @typedef {import("./types.js").Member} Member */
/** @typedef {{title: string, read: (node: Member) => number | undefined, format: (value: number) => string, floor: number, base: number}} Plot */

const shortestMs = 20_000;
const longestMs = 300_000;
// A longer silence is drawn as a gap.
const gapMs = 8000;
const maxKeys = 12;

/** @type {Plot[]} */
const plots = [
  { title: "Commands/s", read: (node) => node.stats?.ops_per_second, format: amount, floor: 10, base: 10 },
  { title: "Memory", read: (node) => node.stats?.memory_bytes, format: bytes, floor: 1024, base: 2 },
  { title: "Replica lag", read: (node) => node.replication?.lag_bytes, format: bytes, floor: 1024, base: 2 },
];

/**
 * Each sample holds, by address, a value for each plot.
 * @type {{atMs: number, values: Map<string, (number | undefined)[]>}[]}
 */
const samples = [];

/** @type {(report: Report) => Member[]} */
const servers = (report) => report.nodes.filter((node) => node.role !== "sentinel");

/** @param {Report} report */
export function addSample(report) {
  const atMs = Date.parse(report.time);
  samples.push({ atMs, values: new Map(servers(report).map((node) => [node.address, plots.map((plot) => plot.read(node))])) });
  while (samples[0].atMs < atMs - longestMs) samples.shift();
}

/** @param {Report} report */
export function drawPlots(report) {
  show("plots", ...plots.map((_, index) => plotView(report, index)));
}

/** @type {(value: number, base: number) => number} */
function roundUp(value, base) {
  const unit = base ** Math.floor(Math.log(value) / Math.log(base));
  return unit * ([1, 2, 4, 6, 8].find((step) => step * unit >= value * 1.05) ?? 12);
}

/** @type {(report: Report, index: number) => Element} */
function plotView(report, index) {
  const plot = plots[index];
  const endMs = Date.parse(report.time);
  const widthMs = Math.max(shortestMs, endMs - samples[0].atMs);
  let highest = plot.floor / 2;
  for (const { values } of samples) for (const each of values.values()) highest = Math.max(highest, each[index] ?? 0);
  const top = roundUp(highest, plot.base);
  /** @type {(atMs: number) => string} */
  const x = (atMs) => (100 - 100 * (endMs - atMs) / widthMs).toFixed(2);

  const lines = servers(report).map((node, i) => {
    let path = "";
    let lastMs = -Infinity;
    for (const { atMs, values } of samples) {
      const value = values.get(node.address)?.[index];
      if (value !== undefined) path += `${atMs - lastMs > gapMs ? "M" : "L"}${x(atMs)} ${(100 - 100 * value / top).toFixed(2)}h0`;
      lastMs = value === undefined ? -Infinity : atMs;
    }
    return svg("path", { class: `line series-${i % 8}`, d: path });
  });
  const marks = report.failovers.filter((f) => f.outcome === "promoted" && (f.ended_ms ?? 0) > endMs - widthMs)
    .map((f) => svg("path", { class: "mark", d: `M${x(Math.min(f.ended_ms ?? 0, endMs))} 0V100` }));
  const keys = servers(report).flatMap((node, i) => {
    const value = plot.read(node);
    return value === undefined ? [] : [html("li", `keyed series-${i % 8}`, brief(report, node.address), html("b", "", plot.format(value)))];
  });
  return html("section", "plot",
    html("h2", "", plot.title, html("span", "caption", `last ${span(widthMs / 1000)}`)),
    html("div", "frame",
      html("div", "scale", ...[top, top / 2, 0].map((value) => html("span", "", plot.format(value)))),
      svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": plot.title },
        svg("path", { class: "grid", d: "M0 0H100M0 50H100M0 100H100" }), ...marks, ...lines)),
    html("ul", "legend", ...keys.slice(0, maxKeys), keys.length > maxKeys && html("li", "", `and ${keys.length - maxKeys} more`)));
}
