import { byId, html, show, svg } from "./dom.js";
import { amount, brief, bytes, exact, nodeAt, plural } from "./format.js";

/** @typedef {import("./types.js").Report} Report */
/** @typedef {import("./types.js").Group} Group */
/** @typedef {import("./types.js").Member} Member */

const slotCount = 16384;

/** @type {Record<string, string>} */
const opinions = { up: "sees it up", sdown: "SDOWN", odown: "ODOWN", failover: "failing over" };

/**
 * @param {Report} report
 * @param {string} selected
 */
export function drawTopology(report, selected) {
  const groups = report.groups.map((group) => groupView(report, group, selected));
  const idle = report.nodes.filter((node) => node.role === "sentinel" &&
    !report.groups.some((group) => group.sentinels?.views.some((view) => view.address === node.address)));
  show("topology",
    report.cluster && slotBar(report),
    idle.length > 0 && html("div", "tier", ...idle.map((node) => card(report, node, selected, "", trouble(node), []))),
    html("div", report.cluster ? "groups shards" : "groups", ...groups));
  drawEdges();
}

/** @type {(report: Report) => Element} */
function slotBar(report) {
  const bands = report.groups.flatMap((group, i) => (group.slots ?? []).map(([first, last]) =>
    svg("rect", { class: `series-${i % 8}`, x: first, width: last - first + 1, height: 1 }, svg("title", "", `${group.name}: ${first}–${last}`))));
  return svg("svg", { class: "slots", viewBox: `0 0 ${slotCount} 1`, preserveAspectRatio: "none", role: "img", "aria-label": "Slots by shard" }, ...bands);
}

/** @type {(node: Member) => string} */
function trouble(node) {
  if (node.state !== "ok") return node.state;
  if (node.persistence?.failing) return "disk failing";
  return { down: "link down", syncing: "syncing" }[node.replication?.link ?? ""] ?? "";
}

/**
 * @param {Report} report
 * @param {Member} node
 * @param {string} selected
 * @param {string} master Where the card's edge leads.
 * @param {string} fault
 * @param {string[]} lines
 * @returns {Element}
 */
function card(report, node, selected, master, fault, lines) {
  return html("button", {
    class: `card ${node.role}${fault ? " faulty" : ""}`, title: node.error ?? node.address, "aria-pressed": String(node.address === selected),
    "data-address": node.address, "data-role": node.role, "data-state": node.state, "data-follows": master,
  },
  html("span", "role", node.role),
  html("span", "address", brief(report, node.address)),
  fault && html("span", "fault", fault),
  ...lines.filter(Boolean).map((line) => html("span", "figure", line)));
}

/** @type {(report: Report, group: Group, selected: string) => Element} */
function groupView(report, group, selected) {
  /** @type {(address: string, role: string) => Member} */
  const member = (address, role) => nodeAt(report, address) ?? { address, role, state: "unreachable" };
  /** @type {(address: string) => Element} */
  const server = (address) => {
    const node = member(address, address === group.master ? "master" : "replica");
    const { stats, replication } = node;
    const voter = group.quorum?.voters.some((v) => v.address === address) ? "voter" : "";
    const lag = replication?.lag_bytes === undefined ? "" : `lag ${bytes(replication.lag_bytes)}`;
    const lines = !stats ? [] : address === group.master
      ? [`${amount(stats.ops_per_second)} ops/s · ${amount(stats.keys)} ${stats.keys === 1 ? "key" : "keys"}`, voter]
      : [[lag, voter].filter(Boolean).join(" · ")];
    return card(report, node, selected, address === group.master ? "" : replication?.master ?? group.master, trouble(node), lines);
  };
  const sentinels = (group.sentinels?.views ?? []).map((view) => {
    const node = member(view.address, "sentinel");
    const opinion = !view.master ? "" : view.agrees ? opinions[view.sees ?? "up"] : "disagrees";
    const fault = trouble(node) || (opinion === opinions.up ? "" : opinion);
    return card(report, node, selected, view.master ?? group.master, fault, fault ? [] : [opinion]);
  });
  return html("div", "group",
    html("h3", report.cluster ? `keyed series-${report.groups.indexOf(group) % 8}` : "", group.name),
    ...captions(report, group).map((text) => html("p", "caption", text)),
    sentinels.length > 0 && html("div", "tier", ...sentinels),
    html("div", "tier", server(group.master)),
    group.replicas.length > 0 && html("div", "tier", ...group.replicas.map(server)));
}

/** @type {(report: Report, group: Group) => string[]} */
function captions(report, { sentinels, quorum, slots = [] }) {
  const lines = [];
  if (report.cluster) {
    const total = plural(slots.reduce((sum, [first, last]) => sum + last - first + 1, 0), "slot");
    lines.push(slots.length === 1 ? `slots ${slots[0][0]}–${slots[0][1]}` : total);
  }
  if (sentinels) {
    lines.push(`A failover ${sentinels.can_authorise ? "could" : "could not"} be authorised: ` +
      `${sentinels.usable} of ${plural(sentinels.views.length, "sentinel")} usable, ${sentinels.needed} needed`);
  }
  if (quorum) {
    lines.push(`Durability quorum ${quorum.state}: ${plural(quorum.voters.length, "voter")}, ` +
      `epoch ${quorum.epoch}, commit offset ${exact(quorum.commit_offset)}`);
  }
  return lines;
}

/** Joins each card to the master that it follows or watches, wherever the layout has put them. */
export function drawEdges() {
  const origin = byId("canvas").getBoundingClientRect();
  const edges = [];
  for (const group of byId("topology").querySelectorAll(".group")) {
    const cards = [...group.querySelectorAll(".card")];
    for (const from of cards) {
      const to = cards.find((other) => other.getAttribute("data-address") === from.getAttribute("data-follows"));
      if (!to) continue;
      const [upper, lower] = [from.getBoundingClientRect(), to.getBoundingClientRect()].sort((a, b) => a.top - b.top);
      const [x1, x2] = [upper, lower].map((box) => box.left + box.width / 2 - origin.left);
      const level = lower.top < upper.bottom;
      const y1 = upper.bottom - origin.top;
      const y2 = (level ? lower.bottom : lower.top) - origin.top;
      const bend = level ? y2 + 24 : (y1 + y2) / 2;
      const broken = from.classList.contains("faulty") || to.classList.contains("faulty");
      edges.push(svg("path", {
        class: `edge ${from.getAttribute("data-role")}${broken ? " broken" : ""}`,
        d: `M${x1} ${y1}C${x1} ${bend} ${x2} ${bend} ${x2} ${y2}`,
      }));
    }
  }
  show("edges", ...edges);
}
