package clients_test

import (
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// Debian's packages install for this interpreter, whichever is first on the path.
const python = "/usr/bin/python3"

// pythonScript returns the absolute path of a script, if the module that it needs is installed.
func pythonScript(t *testing.T, module, script string) string {
	if exec.Command(python, "-c", "import "+module).Run() != nil {
		harness.Missing(t, "python3-"+module+" is not installed")
	}
	path, err := filepath.Abs(script)
	succeeds(t, err)
	return path
}

func runScript(t *testing.T, path string, arguments ...string) {
	if output, status := harness.Run(t, python, append([]string{"-B", path}, arguments...)...); status != 0 {
		t.Errorf("%s ended with status %d:\n%s", path, status, output)
	}
}

func runPython(t *testing.T, module, script string) {
	path := pythonScript(t, module, script)
	runScript(t, path, strconv.Itoa(harness.Start(t).Port))
}

func TestPythonRedis(t *testing.T) { runPython(t, "redis", "testdata/use_redis.py") }

func TestRQWithAWorker(t *testing.T) { runPython(t, "rq", "testdata/use_rq.py") }
