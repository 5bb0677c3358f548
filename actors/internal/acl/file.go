package acl

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const maxReportedProblems = 20

// Load replaces all users with those of an ACL file, or changes nothing. Every user but the
// default one becomes a new pointer.
func (s *Users) Load(path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return refusal(fmt.Sprintf("Error loading ACLs, opening file '%s': %v", path, errors.Unwrap(err)))
	}
	defined, problems := s.parse(path, string(text))
	if len(problems) > 0 {
		return refusal(strings.Join(problems[:min(len(problems), maxReportedProblems)], " ") +
			" WARNING: ACL errors detected, no change to the previously active ACL rules was performed")
	}
	s.replace(defined)
	return nil
}

func (s *Users) parse(path, text string) (defined map[string]*User, problems []string) {
	defined = map[string]*User{}
	for i, line := range strings.Split(strings.TrimPrefix(text, "\ufeff"), "\n") {
		words := strings.FieldsFunc(line, func(char rune) bool { return char == ' ' || char == '\t' || char == '\r' })
		if len(words) == 0 || words[0][0] == '#' {
			continue
		}
		if words[0] != "user" || len(words) < 2 {
			problems = append(problems, fmt.Sprintf("%s:%d should start with user keyword followed by the username.", path, i+1))
		} else if err := s.define(defined, words[1:]); err != nil {
			problems = append(problems, fmt.Sprintf("%s:%d: %v.", path, i+1, err))
		}
	}
	return defined, problems
}

// Save replaces the ACL file, atomically and durably, keeping its permissions.
func (s *Users) Save(path string) error {
	var text strings.Builder
	for _, user := range s.All() {
		text.WriteString(user.String() + "\n")
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".tmp-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(text.String())
	if previous, statErr := os.Stat(path); statErr == nil && err == nil {
		err = file.Chmod(previous.Mode().Perm())
	}
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
