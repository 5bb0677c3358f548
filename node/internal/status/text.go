package status

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/understudy-db/understudy/node/internal/treeview"
)

// page collects the text. Everything that a node said passes through treeview.Printable.
type page struct{ strings.Builder }

func (p *page) line(format string, arguments ...any) {
	p.WriteString(treeview.Printable(fmt.Sprintf(format, arguments...)) + "\n")
}

func (p *page) table(rows [][]string) {
	columns := tabwriter.NewWriter(p, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = cmp.Or(treeview.Printable(cell), "-")
		}
		fmt.Fprintln(columns, "  "+strings.Join(row, "\t"))
	}
	columns.Flush()
}

// Text is the report for a terminal.
func (r *Report) Text() string {
	var p page
	c := r.Cluster
	if c != nil {
		p.line("Cluster: %s, epoch %d, %d of %d slots assigned", c.State, c.Epoch, c.SlotsAssigned, slotCount)
		p.line("")
		r.writeServers(&p, r.Groups)
		p.line("")
		r.writeQuorumShards(&p)
	}
	for _, group := range r.Groups {
		if r.Cluster == nil {
			r.writeGroup(&p, group)
		}
	}
	r.writeCertificates(&p)
	problems := 0
	for _, finding := range r.Findings {
		p.line("%s  %s: %s", strings.ToUpper(finding.Severity), finding.Subject, finding.Message)
		if finding.Command != "" {
			p.line("    %s", finding.Command)
		}
		if finding.Severity == problem {
			problems++
		}
	}
	if len(r.Findings) > 0 {
		p.line("")
	}
	warnings := len(r.Findings) - problems
	switch {
	case !r.Healthy:
		p.line("Unhealthy: %s, %s.", count(problems, "problem"), count(warnings, "warning"))
	case warnings > 0:
		p.line("Healthy, with %s.", count(warnings, "warning"))
	default:
		p.line("Healthy.")
	}
	return p.String()
}

func (r *Report) writeQuorumShards(p *page) {
	rows := [][]string{{"DURABILITY QUORUM", "STATE", "VOTERS ONLINE", "EPOCH", "COMMIT OFFSET"}}
	for _, group := range r.Groups {
		q := group.Quorum
		if q == nil {
			continue
		}
		online := 0
		for _, voter := range q.Voters {
			if voter.State != "offline" {
				online++
			}
		}
		voters := fmt.Sprintf("%d of %d", online, len(q.Voters))
		if q.State == "unknown" {
			voters = fmt.Sprintf("? of %d", len(q.Voters))
		}
		rows = append(rows, []string{group.Name, q.State, voters, decimal(q.Epoch), decimal(q.CommitOffset)})
	}
	if len(rows) > 1 {
		p.table(rows)
		p.line("")
	}
}

func (r *Report) writeGroup(p *page, group *Group) {
	p.line("%s", group.Name)
	r.writeServers(p, []*Group{group})
	p.line("")
	q := group.Quorum
	if q != nil {
		rows := [][]string{{"VOTER", "ADDRESS", "STATE", "SYNCED"}}
		for _, voter := range q.Voters {
			rows = append(rows, []string{voter.ID, voter.Address, voter.State, optional(voter.SyncedOffset, decimal)})
		}
		p.table(rows)
		p.line("  Durability quorum: %s, epoch %d, commit offset %d.", q.State, q.Epoch, q.CommitOffset)
		p.line("")
	}
	if group.Sentinels != nil {
		r.writeSentinels(p, group)
		p.line("")
	}
}

func (r *Report) writeServers(p *page, groups []*Group) {
	rows := [][]string{{"SERVER", "ROLE", "STATE", "EPOCH", "OFFSET", "LAG", "KEYS", "MEMORY", "OPS/S", "PERSISTENCE", "BACKUP"}}
	if r.Cluster != nil {
		rows[0] = append(rows[0], "SLOTS")
	}
	for _, group := range groups {
		for i, address := range append([]string{group.Master}, group.Replicas...) {
			row := make([]string, len(rows[0]))
			copy(row, cmp.Or(r.Node(address), &Node{Address: address}).cells())
			if r.Cluster != nil && i == 0 {
				row[len(row)-1] = slotRanges(group.Slots)
			} else if r.Cluster != nil {
				row[0] = "  " + row[0]
			}
			rows = append(rows, row)
		}
	}
	p.table(rows)
}

func (n *Node) cells() []string {
	if n.Replication == nil {
		return []string{n.Address, n.Role, n.State}
	}
	state := n.State
	link := n.Replication.Link
	if state == stateOK && link != "" && link != "up" {
		state = "link " + link
	}
	epoch := ""
	if n.Replication.Epoch != 0 {
		epoch = decimal(n.Replication.Epoch)
	}
	return []string{
		n.Address, n.Role, state, epoch, decimal(n.Replication.Offset), optional(n.Replication.LagBytes, size),
		decimal(n.Stats.Keys), size(n.Stats.MemoryBytes), decimal(n.Stats.OpsPerSecond), n.Persistence.summary(), n.Backup.summary(),
	}
}

func (p *Persistence) summary() string {
	switch {
	case p.Failing:
		return "FAILING"
	case p.AOF:
		return strings.TrimSpace("AOF " + p.Fsync)
	case p.Save == nil:
		return "no AOF"
	case *p.Save == "":
		return "none"
	}
	return "RDB, " + span(p.LastSaveAgeSeconds) + " ago"
}

func (b *Backup) summary() string {
	if b == nil {
		return "off"
	}
	text := cmp.Or(optional(b.AgeSeconds, func(seconds int64) string { return span(seconds) + " ago" }), "none yet")
	if b.Failing {
		text += ", FAILING"
	}
	if b.S3 != nil {
		text += "; S3 " + b.S3.summary()
	}
	return text
}

func (r *Report) writeSentinels(p *page, group *Group) {
	rows := [][]string{{"SENTINEL", "STATE", "MASTER", "EPOCH", "SEES", "AGREES"}}
	for _, view := range group.Sentinels.Views {
		row := []string{view.Address, cmp.Or(r.Node(view.Address), &Node{}).State, view.Master, "", view.Sees, ""}
		if view.Master != "" {
			row[3], row[5] = decimal(view.Epoch), map[bool]string{true: "yes", false: "NO"}[view.Agrees]
		}
		rows = append(rows, row)
	}
	p.table(rows)
	if group.Sentinels.CanAuthorise {
		p.line("  A failover could be authorised now: %s.", group.Sentinels.tally())
	} else {
		p.line("  A failover could NOT be authorised now: %s.", group.Sentinels.tally())
	}
	for _, f := range r.Failovers {
		if f.Group == group.Name && f.Outcome == outcomePromoted {
			p.line("  Last failover: %s ago, from %s to %s, in %v.", span(max(0, r.Time.Unix()-f.EndedMs/1000)), f.From, f.To, time.Duration(f.EndedMs-f.StartedMs)*time.Millisecond)
			break
		}
	}
}

func (s *Sentinels) tally() string {
	return fmt.Sprintf("%d of %s usable, %d needed", s.Usable, count(len(s.Views), "sentinel"), s.Needed)
}

func slotRanges(ranges [][2]int) string {
	if len(ranges) > 3 {
		return fmt.Sprintf("%d in %d ranges", countSlots(ranges), len(ranges))
	}
	var texts []string
	for _, r := range ranges {
		texts = append(texts, fmt.Sprintf("%d-%d", r[0], r[1]))
	}
	return strings.Join(texts, ",")
}

func optional(value *int64, format func(int64) string) string {
	if value == nil {
		return ""
	}
	return format(*value)
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func size(bytes int64) string {
	if bytes < 1<<10 {
		return decimal(bytes) + " B"
	}
	value, units := float64(bytes)/1024, "KMGTPE"
	for value >= 1024 {
		value, units = value/1024, units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", value, units[0])
}

func span(seconds int64) string {
	switch {
	case seconds < 120:
		return decimal(seconds) + "s"
	case seconds < 2*3600:
		return decimal(seconds/60) + "m"
	case seconds < 48*3600:
		return decimal(seconds/3600) + "h"
	}
	return decimal(seconds/(24*3600)) + "d"
}
