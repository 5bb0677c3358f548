package differential_test

import (
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
)

// render shows a reply with its types.
func render(v resp.Value) string {
	if v.Items == nil {
		return string(v.Kind) + strconv.Quote(v.Text)
	}
	items := make([]string, len(v.Items))
	for i, item := range v.Items {
		items[i] = render(item)
	}
	return string(v.Kind) + "[" + strings.Join(items, " ") + "]"
}

func isOneOf(name, names string) bool { return slices.Contains(strings.Fields(names), name) }

// settle removes from a reply what two correct servers may differ in: unspecified order, random
// choices and the passing of time.
func settle(command []string, v resp.Value) resp.Value {
	switch name := command[0]; {
	case v.Kind == resp.Error || v.Kind == resp.Status:
	case isOneOf(name, "KEYS SMEMBERS SINTER SUNION SDIFF SPOP SRANDMEMBER HKEYS HVALS"):
		sortGroups(v.Items, 1)
	case name == "HGETALL":
		sortGroups(v.Items, 2)
	case isOneOf(name, "HRANDFIELD ZRANDMEMBER"):
		if len(command) == 4 && len(v.Items) > 0 && v.Items[0].Items == nil {
			sortGroups(v.Items, 2)
		} else {
			sortGroups(v.Items, 1)
		}
	case isOneOf(name, "SCAN SSCAN"):
		sortGroups(v.Items[1].Items, 1)
	case isOneOf(name, "HSCAN ZSCAN"):
		sortGroups(v.Items[1].Items, 2)
	case strings.HasPrefix(name, "GEORADIUS") || name == "GEOSEARCH":
		// Members at one distance come in any order.
		sortGroups(v.Items, 1)
	case name == "FUNCTION" && command[1] == "LIST":
		for _, library := range v.Items {
			sortGroups(library.Items[5].Items, 1)
		}
	case name == "RANDOMKEY":
		v.Text = ""
	case name == "XPENDING" && len(command) > 3:
		for _, entry := range v.Items {
			entry.Items[2].Text = "idle"
		}
	case name == "XINFO":
		return withoutFields(v, "idle seen-time radix-tree-keys radix-tree-nodes "+streamFieldsSince72)
	}
	return v
}

// settleEvents keeps the order of events, but not how often or when a command missed a key, nor
// whether it looked before it found its arguments wrong.
func settleEvents(result outcome) resp.Value {
	var changes, misses []resp.Value
	for _, event := range result.events {
		if !strings.HasSuffix(event.Items[0].Text, ":keymiss") {
			changes = append(changes, event)
		} else if !hasError(result.replies) {
			misses = append(misses, event)
		}
	}
	sortGroups(misses, 1)
	misses = slices.CompactFunc(misses, func(a, b resp.Value) bool { return render(a) == render(b) })
	return resp.Value{Kind: resp.Array, Items: append(changes, misses...)}
}

// alignClaims evens out two spellings of one XCLAIM effect. Redis leaves an id as it was typed, and
// for a deleted entry, which nobody gets, it names the old owner where we name the claimant.
func alignClaims(ours, theirs []resp.Value, step [][]string) {
	const key, consumer, id = 1, 3, 5
	for i := range min(len(ours), len(theirs)) {
		a, b := ours[i].Items, theirs[i].Items
		if a[0].Text != "XCLAIM" || b[0].Text != "XCLAIM" {
			continue
		}
		if !strings.Contains(b[id].Text, "-") {
			b[id].Text += "-0"
		}
		if slices.ContainsFunc(step, func(command []string) bool {
			return isOneOf(command[0], "XCLAIM XAUTOCLAIM") && command[key] == a[key].Text && command[consumer] == a[consumer].Text
		}) {
			b[consumer] = a[consumer]
		}
	}
}

func hasError(replies []resp.Value) bool {
	return slices.ContainsFunc(replies, func(v resp.Value) bool { return v.Kind == resp.Error || hasError(v.Items) })
}

func sortGroups(items []resp.Value, size int) {
	groups := slices.Collect(slices.Chunk(slices.Clone(items), size))
	slices.SortFunc(groups, func(a, b []resp.Value) int { return strings.Compare(render(a[0]), render(b[0])) })
	copy(items, slices.Concat(groups...))
}

func withoutFields(v resp.Value, names string) resp.Value {
	var kept []resp.Value
	for i := 0; i < len(v.Items); i++ {
		if isOneOf(v.Items[i].Text, names) {
			i++
		} else {
			kept = append(kept, withoutFields(v.Items[i], names))
		}
	}
	if v.Items != nil {
		v.Text, v.Items = "", kept
	}
	return v
}

func same(command []string, ours, theirs resp.Value) bool {
	if ours.Kind != theirs.Kind || len(ours.Items) != len(theirs.Items) {
		return false
	}
	if ours.Items != nil {
		return slices.EqualFunc(ours.Items, theirs.Items, func(a, b resp.Value) bool { return same(command, a, b) })
	}
	return ours.Text == theirs.Text || sameTime(command[0], ours.Text, theirs.Text) || sameIn72(ours, theirs)
}

// sameTime allows for the two servers reading their clocks at different moments. Times that a
// command gave outright lie beyond the year 2190, and must match exactly.
func sameTime(name, ours, theirs string) bool {
	const slackSeconds, firstExactSecond = 120, 6_900_000_000
	a, isOurs := resp.ParseInt(ours)
	b, isTheirs := resp.ParseInt(theirs)
	gap, least := max(a-b, b-a), min(a, b)
	switch {
	case !isOurs || !isTheirs || least <= 0:
		return false
	case isOneOf(name, "TTL HTTL") || isOneOf(name, "EXPIRETIME HEXPIRETIME") && least < firstExactSecond:
		return gap <= slackSeconds
	case isOneOf(name, "PTTL HPTTL") || least > 1e12 && least < firstExactSecond*1000:
		return gap <= slackSeconds*1000
	}
	return false
}
