// Package acl is Redis's language of access rules: users, selectors, the permission check, the
// log of denials and the ACL file. It knows commands only through a Catalog, so that the keyspace
// and the sentinel can both use it. Nothing in it is safe for concurrent use.
package acl

import (
	"slices"
	"strings"
)

// Category is a set of categories. Bit n stands for CategoryNames[n].
type Category uint32

// CategoryNames lists the categories in the order of ACL CAT.
var CategoryNames = strings.Fields(`keyspace read write set sortedset list hash string bitmap hyperloglog geo stream
	pubsub admin fast slow blocking dangerous connection transaction scripting`)

// Categories returns the set of the named categories, in any case. Unknown names add nothing.
func Categories(names ...string) (set Category) {
	for _, name := range names {
		bit := slices.Index(CategoryNames, strings.ToLower(name))
		if bit >= 0 {
			set |= 1 << bit
		}
	}
	return set
}

// Command is a command or subcommand that rules can name.
type Command struct {
	// Name is in lower case, such as "get" or "config|get". A subcommand's container is listed too.
	Name string
	// Alias is another full name for it, or empty.
	Alias      string
	Categories Category
	// Unguarded commands, such as AUTH, are open to every user.
	Unguarded bool
}

// Catalog is all the commands. A command's id is its place in the list.
type Catalog struct {
	commands    []Command
	ids         map[string]int
	subcommands map[string][]int
}

// NewCatalog indexes the commands.
func NewCatalog(commands []Command) *Catalog {
	c := &Catalog{commands: commands, ids: map[string]int{}, subcommands: map[string][]int{}}
	for id, command := range commands {
		c.ids[command.Name] = id
		if command.Alias != "" {
			c.ids[command.Alias] = id
		}
		container, _, isSub := strings.Cut(command.Name, "|")
		if isSub {
			c.subcommands[container] = append(c.subcommands[container], id)
		}
	}
	return c
}

// ID finds a command by its full name in lower case.
func (c *Catalog) ID(name string) (id int, known bool) {
	id, known = c.ids[name]
	return id, known
}

// InCategory names the commands that are in any of the categories.
func (c *Catalog) InCategory(set Category) []string {
	var names []string
	for _, command := range c.commands {
		if command.Categories&set != 0 {
			names = append(names, command.Name)
		}
	}
	return names
}
