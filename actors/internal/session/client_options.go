package session

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
)

// ClientID is CLIENT ID.
func ClientID(c Call) error {
	c.Int(int64(c.Client.ID))
	return nil
}

// ClientGetName is CLIENT GETNAME.
func ClientGetName(c Call) error {
	if c.Client.Name == "" {
		c.Null()
	} else {
		c.BulkString(c.Client.Name)
	}
	return nil
}

// checkName refuses a name that would break a line of CLIENT LIST.
func checkName(name []byte) error { return checkWord("Client names", name) }

func checkWord(what string, word []byte) error {
	if slices.ContainsFunc(word, func(char byte) bool { return char < '!' || char > '~' }) {
		return redis.Errorf("%s cannot contain spaces, newlines or special characters.", what)
	}
	return nil
}

// ClientSetName is CLIENT SETNAME.
func ClientSetName(c Call) error {
	err := checkName(c.Args[2])
	if err != nil {
		return err
	}
	c.Client.Name = string(c.Args[2])
	c.OK()
	return nil
}

// ClientSetInfo is CLIENT SETINFO.
func ClientSetInfo(c Call) error {
	var field *string
	switch {
	case redis.Is(c.Args[2], "lib-name"):
		field = &c.Client.libraryName
	case redis.Is(c.Args[2], "lib-ver"):
		field = &c.Client.libraryVersion
	default:
		return redis.Errorf("Unrecognized option '%s'", c.Args[2])
	}
	err := checkWord(string(c.Args[2]), c.Args[3])
	if err != nil {
		return err
	}
	*field = string(c.Args[3])
	c.OK()
	return nil
}

// ClientCapa is CLIENT CAPA. A capability that is not known is ignored, so that newer clients can connect.
func ClientCapa(c Call) error {
	if slices.ContainsFunc(c.Args[2:], func(arg []byte) bool { return redis.Is(arg, "redirect") }) {
		c.Client.Set(FollowsRedirects, true)
	}
	c.OK()
	return nil
}

// ClientSwitch returns the subcommand that turns a flag ON or OFF.
func ClientSwitch(flag Flags) func(Call) error {
	return func(c Call) error {
		on := redis.Is(c.Args[2], "on")
		if !on && !redis.Is(c.Args[2], "off") {
			return redis.ErrSyntax
		}
		c.Client.Set(flag, on)
		c.OK()
		return nil
	}
}

// ClientReply is CLIENT REPLY.
func ClientReply(c Call) error {
	switch mode := c.Args[2]; {
	case redis.Is(mode, "on"):
		c.Client.Set(RepliesOff|SkipNextReply, false)
		c.KeepReply()
		c.OK()
		return nil
	case redis.Is(mode, "off"):
		c.Client.Set(RepliesOff, true)
	case redis.Is(mode, "skip"):
		c.Client.Set(SkipNextReply, !c.Client.Has(RepliesOff))
	default:
		return redis.ErrSyntax
	}
	if c.Nested {
		// EXEC has already promised an element for this command.
		c.OK()
	}
	return nil
}
