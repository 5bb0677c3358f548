package resp

import (
	"bufio"
	"bytes"
	"math"
	"strconv"
	"strings"
	"testing"
)

func TestDoublesAreLaidOutAsInRedis(t *testing.T) {
	for want, f := range map[string]float64{
		"0": 0, "-3": -3, "1.5": 1.5, "0.1": 0.1, "0.000001": 1e-6, "1e-7": 1e-7, "-1.25e-9": -1.25e-9, "1e+30": 1e30,
		"1000000000000000000": 1e18, "1.7976931348623157e+308": math.MaxFloat64, "inf": math.Inf(1), "-0": math.Copysign(0, -1),
	} {
		if got := string(AppendDouble(nil, f)); got != want {
			t.Errorf("%g prints as %s, want %s", f, got, want)
		}
		if back, ok := ParseDouble([]byte(want)); !ok || back != f {
			t.Errorf("%s reads as %g", want, back)
		}
	}
	for _, bad := range []string{"", " 1", "1 ", "nan", "1e999", "1e-999", "1_0", "one"} {
		if f, ok := ParseDouble([]byte(bad)); ok {
			t.Errorf("%q reads as %g", bad, f)
		}
	}
}

func FuzzParseInt(f *testing.F) {
	for _, seed := range []string{"0", "-0", "+1", "01", "9223372036854775807", "9223372036854775808", "-9223372036854775808", "18446744073709551617"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, err := strconv.ParseInt(text, 10, 64)
		canonical := err == nil && strconv.FormatInt(want, 10) == text
		if got, ok := ParseInt(text); ok != canonical || ok && got != want {
			t.Fatalf("ParseInt(%q) = %d, %v", text, got, ok)
		}
	})
}

func TestWriterFallsBackToRESP2(t *testing.T) {
	for resp3, want := range map[bool]string{
		false: "*4\r\n$-1\r\n$3\r\n1.5\r\n:1\r\n$2\r\nhi\r\n",
		true:  "%2\r\n_\r\n,1.5\r\n#t\r\n=6\r\ntxt:hi\r\n",
	} {
		w := Writer{RESP3: resp3}
		w.Null()
		w.Double(1.5)
		w.Bool(true)
		w.Verbatim("txt", "hi")
		if w.MapAt(0, 2); string(w.Buf) != want {
			t.Errorf("wrote %q, want %q", w.Buf, want)
		}
		if v, err := ReadValue(bufio.NewReader(bytes.NewReader(w.Buf))); err != nil || len(v.Items) != 4 || v.Items[2].Int != 1 || v.Items[3].Text != "hi" {
			t.Errorf("read back %+v, %v", v, err)
		}
	}
}

func FuzzReadValue(f *testing.F) {
	for _, seed := range []string{"*1\r\n$1\r\na\r\n", "$999999999999\r\n", "*999999999999\r\n", "|1\r\n+a\r\n+b\r\n:1\r\n", strings.Repeat("*1\r\n", 500)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if v, err := ReadValue(bufio.NewReader(bytes.NewReader(data))); err == nil && len(v.Text)+len(v.Items) > len(data) {
			t.Fatalf("%d bytes gave a larger value", len(data))
		}
	})
}
