//go:build !linux

package launcher

import "syscall"

// dieWithParent has no equivalent here. The lifeline does its work.
func dieWithParent(*syscall.SysProcAttr) {}
