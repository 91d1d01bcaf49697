// Package typedpath reads paths that no shell has expanded, as in a configuration file, a unit, or after "--flag=".
package typedpath

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strings"
)

var placeholder = regexp.MustCompile(`\$\{[^}]*\}?|\$\([^)]*\)?|\$[A-Z_][A-Z0-9_]*|(?:^|[/\\])\$[a-z][\w:]*|%[A-Z_]\w{2,}%|\{\{[^}]*\}\}`)

// CheckExpanded refuses text that still holds a variable of a shell or a template.
func CheckExpanded(text string) error {
	if found := placeholder.FindString(text); found != "" {
		return fmt.Errorf("nothing has expanded %.60s: write the value itself", strings.TrimLeft(found, `/\`))
	}
	return nil
}

// Unquote takes off a pair of quotes, which cmd.exe and Docker's --env-file leave on.
func Unquote(text string) string {
	if last := len(text) - 1; last > 0 && text[0] == text[last] && (text[0] == '"' || text[0] == '\'') {
		return text[1:last]
	}
	return text
}

// Resolve returns the path that text means. A relative one starts from dir, unless that is empty. A leading ~
// is a home directory, and a variable is refused, unless a file of that very name exists.
func Resolve(dir, text string) (string, error) {
	if exists(under(dir, text)) && text != "" {
		return under(dir, text), nil
	}
	text = Unquote(text)
	if strings.TrimSpace(text) == "" {
		return "", errors.New("the name is empty")
	}
	if rest, isHome := strings.CutPrefix(text, "~"); isHome {
		name, inside, _ := strings.Cut(filepath.ToSlash(rest), "/")
		home, err := homeOf(name)
		if err != nil {
			return "", err
		}
		text = filepath.Join(home, inside)
	}
	path := under(dir, text)
	if CheckExpanded(text) == nil {
		return path, nil
	}
	return path, CheckExpanded(missingPart(path))
}

// Matches is Resolve for files to read, of which a pattern like *.json may name several.
func Matches(text string) ([]string, error) {
	path, err := Resolve("", text)
	if err != nil || exists(path) {
		return []string{path}, err
	}
	if matches, _ := filepath.Glob(path); len(matches) > 0 { // a bad pattern is a name like any other
		return matches, nil
	}
	return []string{path}, nil
}

func under(dir, path string) string {
	if dir == "" || filepath.VolumeName(path) != "" || strings.HasPrefix(filepath.ToSlash(path), "/") {
		return path
	}
	return filepath.Join(dir, path)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// missingPart returns the end of a path, from its first element that does not exist.
func missingPart(path string) (missing string) {
	for !exists(path) && filepath.Dir(path) != path {
		missing, path = filepath.Join(filepath.Base(path), missing), filepath.Dir(path)
	}
	return missing
}

func homeOf(name string) (string, error) {
	if name == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", errors.New("this user has no home directory for ~ to stand for: write the path in full")
		}
		return home, nil
	}
	owner, err := user.Lookup(name)
	if err != nil {
		return "", fmt.Errorf("there is no user %.40q whose home ~ could stand for: write the path in full, or start it with ./", name)
	}
	return owner.HomeDir, nil
}
