package memory

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

const poolSize = 32

// victims chooses keys to evict. It samples a few each time and keeps the best that it has seen,
// which comes close to the exact order without keeping one.
type victims struct {
	engine       *engine.Engine
	policy       string
	volatileOnly bool
	// rank is higher for a better victim. It is nil for the random policies.
	rank   func(usage *store.Usage, access store.Access, expireAt int64) int64
	pool   []candidate // ascending by rank
	spare  [][]byte
	chosen []byte
	// stocked lists the databases that have keys to choose from.
	stocked []stock
}

// stock is a database, with the number of eligible keys in it and in those listed before it.
type stock struct {
	db   *command.Database
	upTo int
}

type candidate struct {
	rank int64
	db   *command.Database
	key  []byte
}

func (v *victims) setPolicy(policy string) {
	if policy == v.policy {
		return
	}
	scope, order, _ := strings.Cut(policy, "-")
	*v = victims{engine: v.engine, policy: policy, volatileOnly: scope == "volatile"}
	switch order {
	case "lru", "lrm":
		v.rank = func(u *store.Usage, access store.Access, _ int64) int64 { return u.IdleMs(access) - u.NowMs }
	case "lfu":
		// Among keys used equally often, the one unused for longest goes first.
		v.rank = func(u *store.Usage, access store.Access, _ int64) int64 {
			return -int64(u.Frequency(access))<<40 + (u.IdleMs(access)-u.NowMs)/1000
		}
	case "ttl":
		v.rank = func(_ *store.Usage, _ store.Access, expireAt int64) int64 { return -expireAt }
	}
}

// next points item at a victim and returns its database, or nil if no key qualifies.
func (v *victims) next(item *store.Item) *command.Database {
	if v.rank == nil {
		return v.nextAtRandom(item)
	}
	for v.refill() {
		for len(v.pool) > 0 {
			best := v.pool[len(v.pool)-1]
			v.pool, v.spare = v.pool[:len(v.pool)-1], append(v.spare, best.key)
			v.chosen = append(v.chosen[:0], best.key...)
			best.db.Data.Find(v.chosen, item)
			if v.stillQualifies(item, best.rank) {
				return best.db
			}
		}
	}
	return nil
}

// stillQualifies catches a candidate that was deleted, used or made persistent since it was sampled.
func (v *victims) stillQualifies(item *store.Item, rank int64) bool {
	const clockSlack = 16
	if !item.Exists() || v.volatileOnly && item.ExpireAt() == 0 {
		return false
	}
	return v.rank(&v.engine.Store.Usage, item.Access(), item.ExpireAt()) >= rank-clockSlack
}

func (v *victims) takeStock() {
	v.stocked = v.stocked[:0]
	total := 0
	for _, db := range v.engine.Databases() {
		eligible := db.Data.Len()
		if v.volatileOnly {
			eligible = db.Data.Volatile()
		}
		if eligible > 0 {
			total += eligible
			v.stocked = append(v.stocked, stock{db, total})
		}
	}
}

// sample gives every eligible key the same chance, whatever the size of its database.
// The database is nil if it withholds all its keys.
func (v *victims) sample() (*command.Database, store.KeyView) {
	nth := 1 + rand.IntN(v.stocked[len(v.stocked)-1].upTo)
	at, _ := slices.BinarySearchFunc(v.stocked, nth, func(s stock, nth int) int { return cmp.Compare(s.upTo, nth) })
	db := v.stocked[at].db
	key, found := db.Data.Sample(v.volatileOnly)
	if !found {
		return nil, key
	}
	return db, key
}

func (v *victims) refill() (found bool) {
	v.takeStock()
	if len(v.stocked) == 0 {
		return false
	}
	for range v.engine.Settings.Keyspace.MaxmemorySamples {
		db, key := v.sample()
		if db != nil {
			v.offer(db, key)
			found = true
		}
	}
	return found
}

func (v *victims) offer(db *command.Database, key store.KeyView) {
	rank := v.rank(&v.engine.Store.Usage, key.Access, key.ExpireAt)
	if len(v.pool) == poolSize {
		if rank <= v.pool[0].rank {
			return
		}
		v.spare = append(v.spare, v.pool[0].key)
		v.pool = slices.Delete(v.pool, 0, 1)
	}
	var buffer []byte
	last := len(v.spare) - 1
	if last >= 0 {
		buffer, v.spare = v.spare[last][:0], v.spare[:last]
	}
	at, _ := slices.BinarySearchFunc(v.pool, rank, func(c candidate, rank int64) int { return cmp.Compare(c.rank, rank) })
	v.pool = slices.Insert(v.pool, at, candidate{rank, db, append(buffer, key.Key...)})
}

func (v *victims) nextAtRandom(item *store.Item) *command.Database {
	v.takeStock()
	if len(v.stocked) == 0 {
		return nil
	}
	db, key := v.sample()
	if db != nil {
		v.chosen = append(v.chosen[:0], key.Key...)
		db.Data.Find(v.chosen, item)
	}
	return db
}
