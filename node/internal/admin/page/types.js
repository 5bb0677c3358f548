// The shapes of api/v1/status and api/v1/clients. Only a type checker reads this file.

/**
 * @typedef {{
 *   time: string, healthy: boolean, mode: string, findings: Finding[], cluster?: Cluster,
 *   groups: Group[], nodes: Member[], failovers: Failover[]
 * }} Report
 * @typedef {{severity: string, code: string, subject: string, message: string, command?: string}} Finding
 * @typedef {{state: string, epoch: number, slots_assigned: number, slots_moving: number}} Cluster
 * @typedef {{
 *   name: string, master: string, replicas: string[], slots?: [number, number][],
 *   sentinels?: Sentinels, quorum?: Quorum
 * }} Group
 * @typedef {{quorum: number, needed: number, usable: number, can_authorise: boolean, views: View[]}} Sentinels
 * @typedef {{address: string, master?: string, epoch: number, sees?: string, agrees: boolean}} View
 * @typedef {{state: string, epoch: number, commit_offset: number, voters: Voter[]}} Quorum
 * @typedef {{id: string, address?: string, state: string, synced_offset?: number}} Voter
 * @typedef {{
 *   address: string, role: string, state: string, error?: string, via?: string, id?: string, software?: string,
 *   stats?: Stats, replication?: Replication, persistence?: Persistence, backup?: Backup,
 *   rescue?: Rescue, config_drift?: string[], actors?: Actor[]
 * }} Member
 * @typedef {{
 *   uptime_seconds: number, clients: number, ops_per_second: number, keys: number,
 *   memory_bytes: number, max_memory_bytes: number
 * }} Stats
 * @typedef {{offset: number, epoch?: number, master?: string, link?: string, lag_bytes?: number, lag_seconds?: number}} Replication
 * @typedef {{
 *   aof: boolean, fsync?: string, save?: string, last_save_age_seconds: number, unsaved_changes: number, failing: boolean
 * }} Persistence
 * @typedef {{files: number, bytes: number, age_seconds: number, dir: string}} Rescue
 * @typedef {{age_seconds?: number, failing: boolean, error?: string, s3?: Backup}} Backup
 * @typedef {{
 *   path: string, state: string, detail: string, mailbox_depth: number, messages_handled: number, restarts: number,
 *   handling_time_us: number, busy_for_us: number, last_failure: string, last_failure_at_ms: number
 * }} Actor
 * @typedef {{
 *   group: string, from: string, to?: string, outcome: string, started_ms: number, ended_ms?: number, steps: Step[]
 * }} Failover
 * @typedef {{at_ms: number, sentinel: string, phase: string, event: string, text: string}} Step
 * @typedef {{total: number, clients: Client[]}} Clients
 * @typedef {{
 *   id: number, address: string, name: string, user: string, library: string, last_command: string,
 *   age_seconds: number, idle_seconds: number
 * }} Client
 */
export {};
