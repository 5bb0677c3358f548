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

func runPython(t *testing.T, module, script string) {
	if exec.Command(python, "-c", "import "+module).Run() != nil {
		harness.Missing(t, "python3-"+module+" is not installed")
	}
	path, err := filepath.Abs(script)
	succeeds(t, err)
	server := harness.Start(t)
	if output, status := harness.Run(t, python, "-B", path, strconv.Itoa(server.Port)); status != 0 {
		t.Errorf("%s ended with status %d:\n%s", script, status, output)
	}
}

func TestPythonRedis(t *testing.T) { runPython(t, "redis", "testdata/use_redis.py") }

func TestRQWithAWorker(t *testing.T) { runPython(t, "rq", "testdata/use_rq.py") }
