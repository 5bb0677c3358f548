package treeview

import (
	"fmt"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
)

func table(r reading, withRates bool) string {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(columns, "PATH\tSTATE\tMAILBOX\tHANDLED\t")
	if withRates {
		fmt.Fprint(columns, "MSG/S\tBUSY\t")
	}
	fmt.Fprint(columns, "TIME/MSG\tRESTARTS\tDETAIL\n")
	for _, actor := range r.Actors {
		indent := strings.Repeat("  ", strings.Count(actor.Path, "/"))
		fmt.Fprintf(columns, "%s%s\t%s\t%d\t%d\t", indent, Printable(actor.Path), actor.state(), actor.MailboxDepth, actor.MessagesHandled)
		if withRates && actor.MessagesPerSecond != nil {
			fmt.Fprintf(columns, "%.0f\t%.0f%%\t", *actor.MessagesPerSecond, *actor.BusyPercent)
		} else if withRates {
			fmt.Fprint(columns, "-\t-\t")
		}
		fmt.Fprintf(columns, "%s\t%d\t%s\n", actor.timePerMessage(), actor.Restarts, actor.remarks(r.Time))
	}
	columns.Flush()
	var trimmed strings.Builder
	for line := range strings.Lines(text.String()) {
		trimmed.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
	return trimmed.String()
}

func (r Actor) state() string {
	busyFor := time.Duration(r.BusyForUs) * time.Microsecond
	if busyFor >= 100*time.Millisecond {
		return fmt.Sprintf("%s for %v", Printable(r.State), busyFor.Round(100*time.Millisecond))
	}
	return Printable(r.State)
}

func (r Actor) timePerMessage() string {
	if r.MessagesHandled == 0 {
		return "-"
	}
	mean := float64(r.HandlingTimeUs) / float64(r.MessagesHandled)
	if mean >= 1000 {
		return fmt.Sprintf("%.1fms", mean/1000)
	}
	return fmt.Sprintf("%.1fµs", mean)
}

func (r Actor) remarks(now time.Time) string {
	remarks := r.Detail
	if r.LastFailure != "" {
		ago := max(0, now.Sub(time.UnixMilli(r.LastFailureAtMs))).Round(time.Second)
		remarks = strings.TrimSpace(fmt.Sprintf("%s (failed %v ago: %s)", remarks, ago, r.LastFailure))
	}
	return Printable(remarks)
}

// Printable keeps a master's name or a failure's text from driving the terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}
