import { html, show } from "./dom.js";
import { brief, clock, duration, nodeAt } from "./format.js";

/** @typedef {import("./types.js").Report} Report */
/** @typedef {import("./types.js").Failover} Failover */
/** @typedef {{atMs: number, text: string}} Change */

const maxChanges = 50;

/** @type {Record<string, string>} */
const phases = {
  sdown: "SDOWN", report: "report", odown: "ODOWN", vote: "vote", leader: "leader", promotion: "promotion", switch: "switch", abort: "abort",
};
const milestones = ["sdown", "odown", "vote", "leader", "promotion"];

/** @type {Change[]} */
const changes = [];

/**
 * Whether the reader has opened or closed a failover. Otherwise only the newest is open.
 * @type {Map<string, boolean>}
 */
export const opened = new Map();

/**
 * Notes the changes of role and state, which are all the story there is where no sentinel keeps one.
 * @param {Report} before
 * @param {Report} now
 */
export function noteChanges(before, now) {
  const atMs = Date.parse(now.time);
  for (const node of now.nodes) {
    const old = nodeAt(before, node.address);
    if (old?.state !== node.state) {
      changes.unshift({ atMs, text: `${node.address} ${!old ? "joined" : node.state === "ok" ? `is back, as a ${node.role}` : `is ${node.state}`}` });
    } else if (old.role !== node.role && node.state === "ok") {
      changes.unshift({ atMs, text: `${node.address} became a ${node.role}` });
    }
  }
  for (const old of before.nodes) if (!nodeAt(now, old.address)) changes.unshift({ atMs, text: `${old.address} left` });
  changes.splice(maxChanges);
}

/** @param {Report} report */
export function drawTimeline(report) {
  const quiet = report.mode === "sentinel"
    ? "None since the sentinels started. Each will be told here, from the first suspicion to the promotion."
    : "None seen. Changes of role and state are listed here while this page is open.";
  show("timeline",
    report.failovers.length + changes.length === 0 && html("p", "empty", quiet),
    ...report.failovers.map((failover, i) => failoverView(report, failover, i === 0)),
    changes.length > 0 && html("div", "changes",
      html("h3", "", "Seen by this page"),
      html("ol", "", ...changes.map(({ atMs, text }) => html("li", "", html("time", "", clock(atMs)), brief(report, text))))));
}

/** @type {(failover: Failover) => string} */
function headline({ from, to, outcome, started_ms, ended_ms = started_ms }) {
  const took = duration(1000 * (ended_ms - started_ms));
  return {
    promoted: `${from} → ${to} in ${took}`,
    recovered: `${from} came back after ${took}`,
    aborted: `${from} stayed master`,
  }[outcome] ?? `${from} is not replaced yet`;
}

/** @type {(report: Report, failover: Failover, newest: boolean) => Element} */
function failoverView(report, failover, newest) {
  const key = `${failover.started_ms} ${failover.group}`;
  const open = opened.get(key) ?? newest;
  /** @type {(atMs: number) => string} */
  const since = (atMs) => `+${duration(1000 * (atMs - failover.started_ms))}`;
  const track = milestones.map((phase) => {
    const step = failover.steps.find((candidate) => candidate.phase === phase);
    return html("li", step ? `reached ${phase}` : "", html("b", "", phases[phase]), step ? since(step.at_ms) : "–");
  });
  const steps = failover.steps.map((step) => html("li", { class: step.phase, title: step.event },
    html("time", "", since(step.at_ms)),
    html("span", "phase", phases[step.phase]),
    html("span", "", html("b", "", brief(report, step.sentinel)), ` ${brief(report, step.text)}`)));
  return html("article", { class: "failover", "data-outcome": failover.outcome },
    html("button", { "data-failover": key, "aria-expanded": String(open) },
      html("b", "", brief(report, headline(failover))),
      html("span", "caption", `${failover.group} · ${clock(failover.started_ms)}`)),
    open && html("ol", "track", ...track),
    open && html("ol", "steps", ...steps));
}
