//go:build !linux

package harness

import (
	"bytes"
	"os/exec"
	"strconv"
	"syscall"
)

// Only Linux can do this. Elsewhere the tests' cleanups end their children.
func dieWithParent(*syscall.SysProcAttr) {}

func isFrozen(pid int) bool {
	state, _ := exec.Command("ps", "-o", "state=", "-p", strconv.Itoa(pid)).Output()
	return bytes.HasPrefix(state, []byte("T"))
}
