package acl

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var catalog = NewCatalog([]Command{
	{Name: "get", Categories: Categories("read", "string")},
	{Name: "set", Categories: Categories("write", "string")},
	{Name: "select", Categories: Categories("connection")},
	{Name: "config", Categories: Categories("slow")},
	{Name: "config|get", Categories: Categories("slow", "admin")},
	{Name: "config|set", Categories: Categories("slow", "admin")},
	{Name: "auth", Categories: Categories("connection"), Unguarded: true},
})

func newUsers(t *testing.T) *Users {
	t.Helper()
	users, err := NewUsers(catalog, &pb.SecuritySettings{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return users
}

func TestRulesReadBack(t *testing.T) {
	for rules, want := range map[string]string{
		"":                                    "off sanitize-payload resetchannels -@all",
		"on nopass allkeys allchannels +@ALL": "on nopass sanitize-payload ~* &* +@all",
		"on >p <p +get reset":                 "off sanitize-payload resetchannels -@all",
		"%R~a %w~a %W~b &c &c":                "off sanitize-payload ~a %W~b resetchannels &c -@all",
		"%RW~* ~a":                            "off sanitize-payload %RW~* ~a resetchannels -@all",
		"+config|get +@read +CONFIG -@read":   "off sanitize-payload resetchannels -@all +config -@read",
		"( +get ~a ) (&*)":                    "off sanitize-payload resetchannels -@all (~a resetchannels -@all +get) (&* -@all)",
		"(+get) clearselectors +select|0":     "off sanitize-payload resetchannels -@all +select|0",
	} {
		user, err := newUsers(t).Set("u", strings.Fields(rules)...)
		if err != nil || user.String() != "user u "+want {
			t.Errorf("%s\n got: %v, %v\nwant: %s", rules, user, err, want)
		}
	}
}

func TestABadRuleChangesNothing(t *testing.T) {
	users := newUsers(t)
	user, _ := users.Set("u", "on", ">p", "%R~a", "+get", "+set")
	before := user.String()
	for _, bad := range []string{"x", "+x", "-select|0", "+config|x", "+config|get|x", "+select|a\nb", "<q", "#AB", "%~a", "%RX~a", "~a b", "(+get", "(on)", "(~a) +get)"} {
		_, err := users.Set("u", "<p", "%W~a", "-get", bad)
		if err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
	_, _ = users.Set("u")
	if user.String() != before {
		t.Errorf("the user became %s", user)
	}
}

func TestAuthenticate(t *testing.T) {
	users := newUsers(t)
	for rules, want := range map[string]bool{"on >a >b": true, "on >a": false, "off >b": false, "on nopass": true, "on nopass >a": false, "on": false, "off nopass": false} {
		user, _ := users.Set("u", append([]string{"reset"}, strings.Fields(rules)...)...)
		got := users.Authenticate("u", []byte("b")) == user
		if got != want {
			t.Errorf("%s: %v", rules, got)
		}
	}
}

func TestOneSelectorMustAllowEverything(t *testing.T) {
	user, _ := newUsers(t).Set("u", "+select|0", "(+set %R~r* ~both)", "(+set %W~w* &c*)")
	key := func(name string, access Access) Key { return Key{[]byte(name), access} }
	for i, test := range []struct {
		request Request
		denied  string
	}{
		{Request{Command: 0}, "get"},
		{Request{Command: 6}, ""},
		{Request{Command: 2, Args: [][]byte{nil, []byte("0")}}, ""},
		{Request{Command: 2, Args: [][]byte{nil, []byte("1")}}, "select"},
		{Request{Command: 1, Keys: []Key{key("r", Read), key("both", Read|Write)}}, ""},
		{Request{Command: 1, Keys: []Key{key("r", Read), key("w", Write)}}, "w"},
		{Request{Command: 1, Keys: []Key{key("r", Read|Write)}}, "r"},
		{Request{Command: 1, Keys: []Key{key("w", 0)}}, ""},
		{Request{Command: 1, Channels: [][]byte{[]byte("cat")}}, ""},
		{Request{Command: 1, Channels: [][]byte{[]byte("c*"), []byte("ca*")}, Patterns: true}, "ca*"},
	} {
		got := ""
		denial := user.Check(&test.request)
		if denial != nil {
			got = denial.Object
		}
		if got != test.denied {
			t.Errorf("request %d: denied %q, want %q", i, got, test.denied)
		}
	}
}

// The model keeps every rule, and lets the last one that covers a command decide.
func TestCommandRulesAgainstAModel(t *testing.T) {
	subjects := strings.Fields("@all @string @read @admin @slow get set select config config|get config|set")
	random, users := rand.New(rand.NewPCG(3, 4)), newUsers(t)
	allowed := make([]bool, len(catalog.commands))
	for range 3000 {
		subject, allow := subjects[random.IntN(len(subjects))], random.IntN(2) == 0
		user, err := users.Set("u", map[bool]string{true: "+", false: "-"}[allow]+subject)
		if err != nil {
			t.Fatal(err)
		}
		for id, command := range catalog.commands {
			inCategory := subject[0] == '@' && command.Categories&Categories(subject[1:]) != 0
			if subject == "@all" || inCategory || strings.HasPrefix(command.Name+"|", subject+"|") {
				allowed[id] = allow
			}
			got := user.Check(&Request{Command: id}) == nil
			if got != (allowed[id] || command.Unguarded) {
				t.Fatalf("%s: %s allowed: %v", user, command.Name, got)
			}
		}
	}
}

func TestLogGroupsAndForgets(t *testing.T) {
	log := Log{MaxEntries: 3}
	for _, denial := range []struct {
		object string
		atMs   int64
	}{{"a", 0}, {"b", 0}, {"c", 0}, {"d", 0}, {"b", 1000}, {"b", 100_000}} {
		log.Add(&Denial{DeniedKey, "u", denial.object}, "toplevel", "", denial.atMs)
	}
	var got []int64
	for _, entry := range log.entries {
		got = append(got, entry.id, entry.count)
	}
	want := []int64{3, 1, 1, 2, 4, 1}
	if !slices.Equal(got, want) || log.Counts[DeniedKey] != 6 {
		t.Errorf("ids and counts %v, want %v; total %d", got, want, log.Counts[DeniedKey])
	}
	var w resp.Writer
	log.Write(&w, -1, 0)
	if string(w.Buf) != "*0\r\n" {
		t.Errorf("a negative count gave %q", w.Buf)
	}
}

// Whatever ACL SETUSER accepts must come back the same from the ACL file.
func FuzzRulesSurviveTheFile(f *testing.F) {
	f.Add("on,>p,%R~a*,&c,+@read,-config|set,+select|0,(+get ~b)")
	f.Add("%RW~*,~a,(,%W~(,)")
	f.Fuzz(func(t *testing.T, rules string) {
		users := newUsers(t)
		user, err := users.Set("u", strings.Split(rules, ",")...)
		if err != nil {
			return
		}
		defined, problems := users.parse("file", user.String())
		if len(problems) > 0 || defined["u"].String() != user.String() {
			t.Errorf("%s came back as %v %v", user, defined["u"], problems)
		}
	})
}
