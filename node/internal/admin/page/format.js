/** @typedef {import("./types.js").Report} Report */

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });

/** @type {(value: number) => string} */
export const amount = (value) => compact.format(value);

/** @type {(value: number) => string} */
export const exact = (value) => value.toLocaleString("en");

/** @type {(count: number, noun: string) => string} */
export const plural = (count, noun) => `${exact(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @type {(atMs: number) => string} */
export const clock = (atMs) => new Date(atMs).toLocaleTimeString("en-GB");

/** @type {(value: number) => string} */
export function bytes(value) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(value, 1)) / 10));
  return `${Number((value / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @type {(seconds: number) => string} */
export function span(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

/** @type {(microseconds: number) => string} */
export function duration(microseconds) {
  if (microseconds > 0 && microseconds < 1e3) return `${microseconds.toFixed(1)} µs`;
  if (microseconds < 1e6) return `${Math.round(microseconds / 1e3)} ms`;
  return microseconds < 120e6 ? `${(microseconds / 1e6).toFixed(1)} s` : span(microseconds / 1e6);
}

/**
 * Leaves the host out of the addresses in a text, if every node has the same one.
 * @type {(report: Report, text: string) => string}
 */
export function brief(report, text) {
  const first = report.nodes[0].address;
  const host = first.slice(0, first.lastIndexOf(":") + 1);
  return host && report.nodes.every((node) => node.address.startsWith(host)) ? text.replaceAll(host, ":") : text;
}

/** @type {(report: Report, address: string) => import("./types.js").Member | undefined} */
export const nodeAt = (report, address) => report.nodes.find((node) => node.address === address);
