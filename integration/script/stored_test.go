package script_test

import (
	"os"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// The first release saved testdata/1. Its libraries use what that release took beyond standard Lua.
func TestLibrariesOfTheFirstReleaseLoadAndRun(t *testing.T) {
	dir := t.TempDir()
	err := os.CopyFS(dir, os.DirFS("testdata/1"))
	if err != nil {
		t.Fatal(err)
	}
	client := harness.StartWith(t, harness.Options{Dir: dir}).Client()
	client.Expect("[42 1]", "FCALL", "bump", "1", "n", "2")
	client.Expect("42", "FCALL_RO", "peek", "1", "n")
	for function, want := range map[string]string{
		"loose": "[3 1.5x 2 ,]", "upvalues": "5050", "nested": "7", "fields": `{"z":1,"y":2,"x":3}`, "environment": "5", "yields": "6",
	} {
		client.Expect(want, "FCALL", function, "0")
	}
}
