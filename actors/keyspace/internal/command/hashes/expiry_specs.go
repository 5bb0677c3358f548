package hashes

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
)

const (
	fieldsSyntax = "FIELDS numfields field [field ...]"
	timesSyntax  = "EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds"
)

func expiringSpec(name string, form timeForm, timeName, summary string) *command.Spec {
	return &command.Spec{
		Name: name, Arity: -6, Flags: collection.FastWrite, Run: expiring(form), Since: "7.4.0",
		Keys:   redis.FirstKey(collection.Updates),
		Syntax: "key " + timeName + " [NX | XX | GT | LT] " + fieldsSyntax, Summary: summary,
	}
}

func timingSpec(name string, form timeForm, summary string) *command.Spec {
	spec := &command.Spec{
		Name: name, Arity: -5, Flags: collection.FastRead, Run: timing(form), Since: "7.4.0",
		Keys:   redis.FirstKey(collection.Reads),
		Syntax: "key " + fieldsSyntax, Summary: summary,
	}
	if !form.absolute {
		spec.Tips = collection.Random
	}
	return spec
}

func expirySpecs() []*command.Spec {
	return []*command.Spec{
		expiringSpec("hexpire", seconds, "seconds", "Makes fields expire after some seconds."),
		expiringSpec("hpexpire", millis, "milliseconds", "Makes fields expire after some milliseconds."),
		expiringSpec("hexpireat", unixSeconds, "unix-time-seconds", "Makes fields expire at a Unix time in seconds."),
		expiringSpec("hpexpireat", unixMillis, "unix-time-milliseconds", "Makes fields expire at a Unix time in milliseconds."),
		timingSpec("httl", seconds, "Tells how many seconds fields have left."),
		timingSpec("hpttl", millis, "Tells how many milliseconds fields have left."),
		timingSpec("hexpiretime", unixSeconds, "Tells when fields expire, as Unix times in seconds."),
		timingSpec("hpexpiretime", unixMillis, "Tells when fields expire, as Unix times in milliseconds."),
		{
			Name: "hpersist", Arity: -5, Flags: collection.FastWrite, Run: hpersist, Since: "7.4.0",
			Keys:   redis.FirstKey(collection.Updates),
			Syntax: "key " + fieldsSyntax, Summary: "Keeps fields from expiring.",
		},
		{
			Name: "hgetex", Arity: -5, Flags: collection.FastWrite, Run: hgetex, Since: "8.0.0",
			Keys:   redis.FirstKey(collection.Updates | redis.Access),
			Syntax: "key [" + timesSyntax + " | PERSIST] " + fieldsSyntax, Summary: "Gets the values of fields, and may change when they expire.",
		},
		{
			Name: "hsetex", Arity: -6, Flags: collection.FastGrow, Run: hsetex, Since: "8.0.0",
			Keys:    redis.FirstKey(collection.Updates),
			Syntax:  "key [NX | XX] [FNX | FXX] [" + timesSyntax + " | KEEPTTL] FIELDS numfields field value [field value ...]",
			Summary: "Sets fields and when they expire, all or none.",
		},
		{
			Name: "hgetdel", Arity: -5, Flags: collection.FastWrite, Run: hgetdel, Since: "8.0.0",
			Keys:   redis.FirstKey(collection.Takes),
			Syntax: "key " + fieldsSyntax, Summary: "Gets the values of fields and removes them.",
		},
	}
}
