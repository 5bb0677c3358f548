package conf

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

var (
	urlStart      = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]+://`)
	variableStart = regexp.MustCompile(`^(\$[A-Za-z_{(]|%\w+%)`)

	errURL = errors.New("a URL is not a local path")
)

// LocalPath reads a path that no shell has seen. It expands ~, and refuses what would otherwise
// become a folder with a surprising name.
func LocalPath(path string) (string, error) {
	switch {
	case urlStart.MatchString(path):
		return "", errURL
	case variableStart.MatchString(path):
		return "", errors.New("variables are not expanded in a path: write it out")
	case !strings.HasPrefix(path, "~"):
		return path, nil
	}
	home, err := os.UserHomeDir()
	if err != nil || path != "~" && !strings.HasPrefix(path, "~/") {
		return "", errors.New("the home directory in this path is not known: write it out")
	}
	return filepath.Join(home, path[1:]), nil
}

// fromHome expands ~ in a path that must exist, and leaves any other to be found or not.
func fromHome(path string) string {
	expanded, err := LocalPath(path)
	if err != nil {
		return path
	}
	return expanded
}
