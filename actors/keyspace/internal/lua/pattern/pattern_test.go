package pattern

import "testing"

type budget struct{ steps int }

func (b *budget) Step(steps int) {
	b.steps -= steps
	if b.steps < 0 {
		panic(b)
	}
}

func TestFind(t *testing.T) {
	for _, c := range []struct{ pattern, subject, want string }{
		{"%d+", "ab123c", "123"}, {"a.-b", "xaxbxb", "axb"}, {"a.*b", "xaxbxbx", "axbxb"}, {"[^%s,]+$", "a, bc", "bc"},
		{"%b<>", "a<b<c>>d>", "<b<c>>"}, {"(['\"]).-%1", `a"b'c"d`, `"b'c"`}, {"%f[%w]b%w?", "ab bcd", "bc"}, {"^b", "ab", "none"},
	} {
		compiled, err := Compile(c.pattern)
		if err != nil {
			t.Fatal(err)
		}
		got := "none"
		s := compiled.In(c.subject, &budget{1000})
		if s.Find(0) {
			got = c.subject[s.Start:s.End]
		}
		if got != c.want {
			t.Errorf("%s in %s: got %s, want %s", c.pattern, c.subject, got, c.want)
		}
	}
}

func FuzzFind(f *testing.F) {
	f.Add("^(%a+)()[%d-x]*%1%b()%f[a]$", "ab1ab()a")
	f.Fuzz(func(t *testing.T, source, subject string) {
		compiled, err := Compile(source)
		if err != nil {
			return
		}
		meter := &budget{100000}
		defer func() {
			reason := recover()
			if reason != nil && reason != meter {
				panic(reason)
			}
		}()
		s := compiled.In(subject, meter)
		if !s.Find(0) {
			return
		}
		for _, capture := range s.Captures {
			if capture.Start < s.Start || capture.End > s.End || !capture.IsPosition() && capture.End < capture.Start {
				t.Fatalf("capture %v lies outside the match %d to %d", capture, s.Start, s.End)
			}
		}
	})
}
