package access

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// DifferFrom reports whether the users differ from those that the settings and the ACL file define.
func (a *Access) DifferFrom(settings *pb.SecuritySettings) (bool, error) {
	saved, err := acl.NewUsers(a.catalog, settings, a.file())
	if err != nil {
		return false, err
	}
	return !slices.EqualFunc(saved.All(), a.users.All(), func(x, y *acl.User) bool { return slices.Equal(rulesOf(x), rulesOf(y)) }), nil
}

// rulesOf leaves out the flags that have no effect, which saving and loading a user may add.
func rulesOf(user *acl.User) []string {
	return slices.DeleteFunc(strings.Fields(user.String()), func(rule string) bool { return strings.HasSuffix(rule, "sanitize-payload") })
}
