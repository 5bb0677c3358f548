// Package deploy_test runs or checks what is in deploy/.
package deploy_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func deployed(t *testing.T, name string) string {
	return filepath.Join(harness.Root(t), "deploy", name)
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func write(t *testing.T, name, text string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
