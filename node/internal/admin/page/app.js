import { drawClients, drawNode } from "./detail.js";
import { byId, html, show } from "./dom.js";
import { clock, nodeAt, plural } from "./format.js";
import { addSample, drawPlots } from "./plots.js";
import { drawTimeline, noteChanges, opened } from "./timeline.js";
import { drawEdges, drawTopology } from "./topology.js";

/** @typedef {import("./types.js").Report} Report */

const refreshMs = 1000;
// Listing thousands of clients costs a server more than INFO does.
const clientsEveryMs = 5000;
const patienceMs = 20_000;

/** @type {{latest: Report, previous: Report} | undefined} */
let reports;
// Until the reader picks a node, the page follows the first master.
let picked = "";
let listed = { address: "", atMs: 0 };

/**
 * @template T
 * @param {string} path
 * @returns {Promise<T>}
 */
async function get(path) {
  const patience = new AbortController();
  setTimeout(() => patience.abort(new Error("no answer in time")), patienceMs);
  // The page's own URL may hold credentials, which fetch refuses.
  const response = await fetch(new URL(path, location.origin + location.pathname), { signal: patience.signal });
  if (!response.ok) throw new Error((await response.text()).trim() || response.statusText);
  return response.json();
}

/** @type {(error: unknown) => string} */
const reason = (error) => error instanceof Error ? error.message : String(error);

/** @param {Report} report */
function drawSummary(report) {
  const problems = report.findings.filter((finding) => finding.severity === "problem").length;
  const sentinels = report.nodes.filter((node) => node.role === "sentinel").length;
  const shape = [
    report.cluster && `cluster of ${plural(report.groups.length, "shard")}`,
    plural(report.nodes.length - sentinels, "server"),
    sentinels > 0 && plural(sentinels, "sentinel"),
  ];
  const verdict = report.healthy ? "Healthy" : plural(problems, "problem");
  document.title = `${verdict} · Understudy`;
  show("summary", html("span", `pill ${report.healthy ? "good" : "problem"}`, verdict), html("span", "caption", shape.filter(Boolean).join(" · ")));
  show("clock", clock(Date.parse(report.time)));
  show("findings", ...report.findings.map(({ severity, subject, message, command }) =>
    html("li", severity, html("span", "severity", severity), html("span", "", html("b", "", subject), ` ${message}`,
      command && html("code", "command", command)))));
}

/** @param {string} address */
async function listClients(address) {
  if (listed.address === address && Date.now() - listed.atMs < clientsEveryMs) return;
  listed = { address, atMs: Date.now() };
  /** @type {import("./types.js").Clients | string} */
  let list;
  try {
    list = await get(`api/v1/clients?node=${encodeURIComponent(address)}`);
  } catch (error) {
    list = reason(error);
  }
  if (listed.address === address) drawClients(address, list);
}

function draw() {
  if (!reports) return;
  const { latest, previous } = reports;
  const node = nodeAt(latest, picked) ?? nodeAt(latest, latest.groups[0]?.master) ?? latest.nodes[0];
  drawTopology(latest, node.address);
  drawTimeline(latest);
  drawPlots(latest);
  drawNode(latest, previous, node);
  if (node.state === "ok" && !node.via) {
    listClients(node.address);
  } else {
    listed = { address: "", atMs: 0 };
    drawClients(node.address, "This node cannot be asked for its clients now.");
  }
}

async function refresh() {
  try {
    /** @type {Report} */
    const latest = await get("api/v1/status");
    reports = { latest, previous: reports?.latest ?? latest };
    noteChanges(reports.previous, latest);
    addSample(latest);
    document.body.classList.remove("stale");
    drawSummary(latest);
    draw();
  } catch (error) {
    document.body.classList.add("stale");
    document.title = "No answer · Understudy";
    show("summary", html("span", "pill warning", "No answer"), html("span", "caption", `${reason(error)}. Trying again.`));
  }
  setTimeout(refresh, refreshMs);
}

document.addEventListener("click", ({ target }) => {
  const button = target instanceof Element ? target.closest("button") : null;
  const { address, failover } = button?.dataset ?? {};
  if (address) picked = address;
  if (failover) opened.set(failover, button?.getAttribute("aria-expanded") !== "true");
  if (button) draw();
});
new ResizeObserver(drawEdges).observe(byId("canvas"));
refresh();
