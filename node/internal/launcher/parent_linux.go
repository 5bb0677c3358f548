package launcher

import "syscall"

// dieWithParent also ends a frozen child, which could not notice its lifeline closing.
func dieWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGKILL }
