import { html, show, svg, table } from "./dom.js";
import { amount, bytes, clock, duration, exact, nodeAt, plural, span } from "./format.js";

/** @typedef {import("./types.js").Report} Report */
/** @typedef {import("./types.js").Member} Member */
/** @typedef {import("./types.js").Actor} Actor */

/** @type {(backup: import("./types.js").Backup | undefined) => string} */
function backupAge(backup) {
  if (!backup) return "off";
  const age = backup.age_seconds === undefined ? "none yet" : `${span(backup.age_seconds)} ago`;
  return `${age}${backup.failing ? ", failing" : ""}${backup.s3 ? `; S3 ${backupAge(backup.s3)}` : ""}`;
}

/** @type {(disk: import("./types.js").Persistence) => string} */
function persistence(disk) {
  if (disk.failing) return "failing";
  if (disk.aof) return `AOF ${disk.fsync ?? ""}`;
  if (disk.save === undefined) return "no AOF";
  return disk.save ? `RDB, ${span(disk.last_save_age_seconds)} ago` : "none";
}

/** @type {(report: Report, node: Member) => Element} */
function facts(report, node) {
  const { stats, replication, persistence: disk } = node;
  const voter = report.groups.flatMap((group) => group.quorum?.voters ?? []).find((v) => v.address === node.address);
  /** @type {[string, string | undefined][]} */
  const all = [
    ["Role", replication?.master ? `replica of ${replication.master}` : node.role],
    ["State", node.via ? `as ${node.via} last saw it` : node.error ? `${node.state}: ${node.error}` : node.state],
    ["Software", node.software],
    ["Up for", stats && span(stats.uptime_seconds)],
    ["Keys", disk && stats && exact(stats.keys)],
    ["Memory", disk && stats && bytes(stats.memory_bytes) + (stats.max_memory_bytes ? ` of ${bytes(stats.max_memory_bytes)}` : "")],
    ["Epoch", replication?.epoch?.toString()],
    ["Offset", replication && exact(replication.offset)],
    ["Voter", voter && (voter.synced_offset === undefined ? voter.state : `synced to ${exact(voter.synced_offset)}`)],
    ["Persistence", disk && persistence(disk)],
    ["Backup", disk && backupAge(node.backup)],
    ["Rescued", node.rescue && `${plural(node.rescue.files, "file")}, ${span(node.rescue.age_seconds)} ago`],
    ["Id", node.id],
  ];
  return html("dl", "", ...all.flatMap(([name, value]) => value ? [html("dt", "", name), html("dd", { title: value }, value)] : []));
}

/** @type {(share: number, text: string) => Element} */
const gauge = (share, text) => html("span", "gauge", text,
  svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("rect", { width: Math.min(1, share).toFixed(3), height: 1 })));

/** @type {(actor: Actor, old: Actor | undefined, seconds: number) => import("./dom.js").Child[]} */
function actorRow(actor, old, seconds) {
  const parts = actor.path.split("/");
  // A smaller count belongs to a new actor at the same path.
  const comparable = old && old.messages_handled <= actor.messages_handled && seconds > 0;
  const busyUs = comparable ? actor.handling_time_us + actor.busy_for_us - old.handling_time_us - old.busy_for_us : 0;
  const busy = comparable ? Math.max(0, Math.min(1, busyUs / 1e6 / seconds)) : 0;
  const failure = actor.last_failure && `failed at ${clock(actor.last_failure_at_ms)}: ${actor.last_failure.split("\n")[0]}`;
  return [
    html("span", "branch", ...parts.slice(1).map(() => html("i", "")), html("span", { title: actor.path }, parts[parts.length - 1])),
    actor.busy_for_us >= 1e5 ? html("span", "fault", `busy for ${duration(actor.busy_for_us)}`) : actor.state,
    gauge(Math.log10(1 + actor.mailbox_depth) / 3, exact(actor.mailbox_depth)),
    comparable ? amount((actor.messages_handled - old.messages_handled) / seconds) : "–",
    gauge(busy, `${Math.round(100 * busy)}%`),
    actor.messages_handled ? duration(actor.handling_time_us / actor.messages_handled) : "–",
    html("span", actor.restarts ? "fault" : "", exact(actor.restarts)),
    [actor.detail, failure].filter(Boolean).join("; "),
  ];
}

/**
 * @param {Report} report
 * @param {Report} previous
 * @param {Member} node
 */
export function drawNode(report, previous, node) {
  const seconds = (Date.parse(report.time) - Date.parse(previous.time)) / 1000;
  const before = nodeAt(previous, node.address)?.actors ?? [];
  show("node", html("h2", "", "Node", html("span", "caption", node.address)), facts(report, node));
  show("actors", html("h2", "", "Actors", html("span", "caption", node.address)), node.actors
    ? table([["Actor", ""], ["State", "wide"], ["Mailbox", "number"], ["Msg/s", "number"], ["Busy", "number"],
      ["Time/msg", "number wide"], ["Restarts", "number wide"], ["Detail", "note wide"]],
    node.actors.map((actor) => actorRow(actor, before.find((old) => old.path === actor.path), seconds)))
    : html("p", "empty", node.software?.startsWith("Redis") ? "Redis has no actor tree." : "This node did not give its actor tree."));
}

/**
 * @param {string} address
 * @param {import("./types.js").Clients | string} list A string says why there is none.
 */
export function drawClients(address, list) {
  if (typeof list === "string") {
    show("clients", html("h2", "", "Clients", html("span", "caption", address)), html("p", "empty", list));
    return;
  }
  const shown = list.clients.length < list.total ? `the ${list.clients.length} most active of ` : "";
  show("clients", html("h2", "", "Clients", html("span", "caption", `${shown}${exact(list.total)} on ${address}`)),
    table([["Address", ""], ["Name", "note"], ["User", "wide"], ["Library", "wide"], ["Command", ""], ["Age", "number wide"], ["Idle", "number wide"]],
      list.clients.map((c) => [c.address, c.name, c.user, c.library, c.last_command, span(c.age_seconds), span(c.idle_seconds)])));
}
