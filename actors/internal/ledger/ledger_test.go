package ledger

import (
	"os"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
)

func fixture(t testing.TB) string {
	text, err := os.ReadFile("testdata/ledger-1.txt")
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(text))
}

func TestTheFirstFormatIsReadAndWritten(t *testing.T) {
	text := fixture(t)
	carried, found := InCommand(Command(text))
	l, err := Parse(carried)
	if !found || err != nil {
		t.Fatal(found, err)
	}
	if l.Revision != 12 || l.ConfigEpoch != 7 || len(l.Migrating) != 3 || l.Importing[300] != strings.Repeat("c", 40) {
		t.Errorf("read %v", l)
	}
	hidden := Hidden(l).Join(",")
	if hidden != "100-109,400-501,600-699" {
		t.Errorf("hidden are %s", hidden)
	}
	if Format(l) != text {
		t.Errorf("written as %s", Format(l))
	}
}

func TestALaterFormatIsRefusedByName(t *testing.T) {
	_, err := Parse("2" + fixture(t)[1:])
	if err == nil || !strings.Contains(err.Error(), `format "2"`) {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(fixture(f))
	f.Add("1 " + strings.Repeat("a", 40) + " 1 0 -")
	f.Fuzz(func(t *testing.T, text string) {
		l, err := Parse(text)
		if err != nil {
			return
		}
		again, err := Parse(Format(l))
		if err != nil || !proto.Equal(l, again) {
			t.Errorf("%q reads back as %v: %v", text, again, err)
		}
	})
}
