package conf

import "testing"

func TestEveryDefaultReadsBackAsItself(t *testing.T) {
	s := Default()
	for _, d := range table() {
		if d.initial == "" {
			continue
		}
		value := d.get(s)
		if err := d.apply(s, []string{value}); err != nil || d.get(s) != value {
			t.Errorf("%s: %q became %q, %v", d.name, value, d.get(s), err)
		}
	}
}
