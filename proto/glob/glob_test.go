package glob

import (
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, test := range []struct {
		pattern, text string
		want          bool
	}{
		{"", "", true}, {"*", "", true}, {"?", "", false}, {"a*c", "abcbc", true}, {"a*c", "abcb", false},
		{"h[ae]llo", "hallo", true}, {"h[^e]llo", "hello", false}, {"[z-a]", "m", true}, {`\*`, "*", true}, {`\*`, "a", false},
		{`[\]]`, "]", true}, {"[ab", "b", true}, {"[]", "]", false}, {`a\`, `a\`, true}, {"A", "a", false},
		{strings.Repeat("a*", 5000) + "b", strings.Repeat("a", 6000), false},
	} {
		if Match(test.pattern, test.text) != test.want {
			t.Errorf("Match(%.20q, %.20q) is not %v", test.pattern, test.text, test.want)
		}
	}
	if !MatchFold("M[A-C]X*", "maxmemory") {
		t.Error("MatchFold minds case")
	}
}

func FuzzMatch(f *testing.F) {
	f.Add("a*[b-d]?", "axcz")
	f.Fuzz(func(t *testing.T, pattern, text string) {
		if Match(pattern, text) && !Match("*"+pattern, "prefix"+text) {
			t.Fatal("a leading star did not absorb a prefix")
		}
	})
}
