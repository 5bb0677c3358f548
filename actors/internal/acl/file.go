package acl

import (
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/proto/conf"
)

const maxReportedProblems = 20

// File is the content of an ACL file. Its path is for error messages.
type File struct{ Path, Text string }

// Load replaces all users with those of an ACL file, or changes nothing. Every user but the
// default one becomes a new pointer.
func (s *Users) Load(file *File) error {
	defined, problems := s.parse(file.Path, file.Text)
	if len(problems) > 0 {
		return refusal(strings.Join(problems[:min(len(problems), maxReportedProblems)], " ") +
			" WARNING: ACL errors detected, no change to the previously active ACL rules was performed")
	}
	s.replace(defined)
	return nil
}

func (s *Users) parse(path, text string) (defined map[string]*User, problems []string) {
	defined = map[string]*User{}
	for i, line := range strings.Split(string(conf.PlainText([]byte(text))), "\n") {
		words := strings.FieldsFunc(line, func(char rune) bool { return char == ' ' || char == '\t' || char == '\r' })
		if len(words) == 0 || words[0][0] == '#' {
			continue
		}
		if words[0] != "user" || len(words) < 2 {
			problems = append(problems, fmt.Sprintf("%s:%d should start with user keyword followed by the username.", path, i+1))
		} else {
			err := s.define(defined, words[1:])
			if err != nil {
				problems = append(problems, fmt.Sprintf("%s:%d: %v.", path, i+1, err))
			}
		}
	}
	return defined, problems
}

// Text returns the users as an ACL file.
func (s *Users) Text() string {
	var text strings.Builder
	for _, user := range s.All() {
		text.WriteString(user.String() + "\n")
	}
	return text.String()
}
