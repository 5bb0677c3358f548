package acl

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"slices"
	"strings"
)

type passwordHash = [sha256.Size]byte

// User is a name, its passwords and its permissions. A change of rules keeps the pointer valid.
type User struct {
	name                                string
	enabled, noPassword, trustsPayloads bool
	passwords                           []passwordHash
	// The first selector is the root, which rules outside parentheses change.
	selectors []selector

	catalog      *Catalog
	unrestricted bool
	rules        []string
}

// Name returns the user's name.
func (u *User) Name() string { return u.name }

// Enabled reports whether the user may log in.
func (u *User) Enabled() bool { return u.enabled }

// NoPassword reports whether the user has the nopass flag.
func (u *User) NoPassword() bool { return u.noPassword }

// Open reports whether anyone can be this user, with any password.
func (u *User) Open() bool { return u.enabled && u.noPassword }

// Unrestricted reports that Check would allow everything.
func (u *User) Unrestricted() bool { return u.unrestricted }

// Rules returns the rules that build the user from a new one. Do not change them.
func (u *User) Rules() []string { return u.rules }

// String returns the user's line of ACL LIST and of the ACL file.
func (u *User) String() string { return "user " + u.name + " " + strings.Join(u.rules, " ") }

func (u *User) accepts(hash passwordHash) bool {
	matches := 0
	for _, known := range u.passwords {
		matches |= subtle.ConstantTimeCompare(known[:], hash[:])
	}
	return u.enabled && (u.noPassword || matches == 1)
}

// changed returns a copy of the user with the rules applied.
func (u User) changed(words []string, allChannels bool) (*User, error) {
	rules, err := joinSelectors(words)
	if err != nil {
		return nil, err
	}
	u.passwords, u.selectors = slices.Clone(u.passwords), slices.Clone(u.selectors)
	u.selectors[0] = u.selectors[0].clone()
	for i, rule := range rules {
		err := u.apply(rule, allChannels)
		if err != nil {
			return nil, &ruleError{rule, i + 1, err}
		}
	}
	u.compile()
	return &u, nil
}

// joinSelectors makes one rule of a selector that came as several words.
func joinSelectors(words []string) ([]string, error) {
	var rules []string
	for len(words) > 0 {
		last := 0
		if strings.HasPrefix(words[0], "(") {
			last = slices.IndexFunc(words, func(word string) bool { return strings.HasSuffix(word, ")") })
			if last < 0 {
				return nil, refusal("Unmatched parenthesis in acl selector starting at '" + words[0] + "'.")
			}
		}
		rules, words = append(rules, strings.Join(words[:last+1], " ")), words[last+1:]
	}
	return rules, nil
}

func (u *User) apply(rule string, allChannels bool) error {
	switch word := strings.ToLower(rule); word {
	case "":
	case "on", "off":
		u.enabled = word == "on"
	case "sanitize-payload", "skip-sanitize-payload":
		u.trustsPayloads = word != "sanitize-payload"
	case "nopass", "resetpass":
		u.noPassword, u.passwords = word == "nopass", nil
	case "clearselectors":
		u.selectors = u.selectors[:1]
	case "reset":
		*u = blankUser(u.name, u.catalog, allChannels)
	default:
		switch rule[0] {
		case '>', '<', '#', '!':
			return u.changePassword(rule[0], rule[1:])
		case '(':
			return u.addSelector(rule[1:len(rule)-1], allChannels)
		}
		return u.selectors[0].apply(rule, u.catalog)
	}
	return nil
}

func blankUser(name string, catalog *Catalog, allChannels bool) User {
	return User{name: name, catalog: catalog, selectors: []selector{{allChannels: allChannels}}}
}

func (u *User) changePassword(operation byte, text string) error {
	hash := sha256.Sum256([]byte(text))
	if operation == '#' || operation == '!' {
		decoded, err := hex.DecodeString(text)
		if err != nil || len(decoded) != len(hash) || text != strings.ToLower(text) {
			return errBadHash
		}
		hash = passwordHash(decoded)
	}
	at := slices.Index(u.passwords, hash)
	switch adding := operation == '>' || operation == '#'; {
	case adding && at < 0:
		u.passwords, u.noPassword = append(u.passwords, hash), false
	case !adding && at < 0:
		return errNoSuchPassword
	case !adding:
		u.passwords = slices.Delete(u.passwords, at, at+1)
	}
	return nil
}

func (u *User) addSelector(rules string, allChannels bool) error {
	added := selector{allChannels: allChannels}
	for rule := range strings.FieldsFuncSeq(rules, func(char rune) bool { return char == ' ' }) {
		// In the ACL file, such a rule would end the selector early.
		if strings.HasSuffix(rule, ")") {
			return errSyntax
		}
		err := added.apply(rule, u.catalog)
		if err != nil {
			return err
		}
	}
	u.selectors = append(u.selectors, added)
	return nil
}

func (u *User) compile() {
	for i := range u.selectors {
		u.selectors[i].compile(u.catalog)
	}
	root := &u.selectors[0]
	u.unrestricted = root.allKeys && root.allChannels && !root.databases.limited && !slices.Contains(root.allowed, false)
	u.rules = u.flags()
	for _, hash := range u.passwords {
		u.rules = append(u.rules, "#"+hex.EncodeToString(hash[:]))
	}
	u.rules = append(u.rules, root.describe()...)
	for _, other := range u.selectors[1:] {
		u.rules = append(u.rules, "("+strings.Join(other.describe(), " ")+")")
	}
}

func (u *User) flags() []string {
	flags := []string{"off"}
	if u.enabled {
		flags[0] = "on"
	}
	if u.noPassword {
		flags = append(flags, "nopass")
	}
	if u.trustsPayloads {
		return append(flags, "skip-sanitize-payload")
	}
	return append(flags, "sanitize-payload")
}
