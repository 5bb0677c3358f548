package engine

import (
	"errors"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
)

// ErrorForLog returns the text of a command's error. An error may repeat any argument, so under
// hide-user-data-from-log only those are given in full that are known not to.
func (e *Engine) ErrorForLog(err error) string {
	text, _, _ := strings.Cut(redis.ErrorText(err), ", with args")
	harmless := errors.Is(err, redis.ErrSyntax) || errors.Is(err, redis.ErrWrongType) ||
		strings.HasPrefix(text, "ERR unknown command") || strings.HasPrefix(text, "ERR wrong number of arguments")
	if harmless || !e.Settings.Process.HideUserDataFromLog {
		return text
	}
	return "an error that hide-user-data-from-log keeps back"
}
