package sets

import (
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection/collectiontest"
)

func TestOverwritesHaveEventsOfTheirOwn(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.Expect("SADD set a")
	s.Engine.Events.Wanted = command.EventOverwritten | command.EventTypeChanged
	s.ExpectOutcome("SET k 1\nINCR k\nSET k 3\nSUNIONSTORE k set\nCOPY set k REPLACE\nSET j 1\nRENAME j k", collectiontest.Outcome{
		Events:  "overwritten k; overwritten k; type_changed k; overwritten k; overwritten k; type_changed k",
		Effects: "SET k 1; INCR k; SET k 3; SUNIONSTORE k set; COPY set k REPLACE; SET j 1; RENAME j k",
		Changes: 7,
	})
}
