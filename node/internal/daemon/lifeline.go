package daemon

import (
	"io"
	"os"
)

// LifelineVariable, when set, says that standard input is a pipe that the parent holds open.
const LifelineVariable = "UNDERSTUDY_EXIT_WITH_PARENT"

// ExitWithParent ends this process when that pipe closes, which it does however the parent dies.
func ExitWithParent() {
	if os.Getenv(LifelineVariable) == "" {
		return
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	}()
}
