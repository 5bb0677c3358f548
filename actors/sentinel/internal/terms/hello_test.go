package terms

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
)

var sample = "::1,26379," + strings.Repeat("a", 40) + ",7,main,db.example,6379,5"

func TestHelloFields(t *testing.T) {
	master, hello := ParseHello(sample)
	if hello == nil || hello.CurrentEpoch != 7 || hello.ConfigEpoch != 5 || !IsNamed(hello.Master) || FormatHello(master, hello) != sample {
		t.Fatalf("got %v", hello)
	}
	for _, edit := range [][2]string{{",5", ""}, {",5", ",5,6"}, {",7", ",-7"}, {",7", ",9223372036854775807"}, {"26379", "0"}, {"db.", "db\n"}, {"aa", "a"}} {
		if _, hello := ParseHello(strings.Replace(sample, edit[0], edit[1], 1)); hello != nil {
			t.Errorf("accepted with %q", edit)
		}
	}
}

func FuzzHello(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		if master, hello := ParseHello(text); hello != nil {
			if _, again := ParseHello(FormatHello(master, hello)); !proto.Equal(again, hello) {
				t.Fatalf("%v became %v", hello, again)
			}
		}
	})
}
