package geo

import (
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection/collectiontest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/zsets"
)

const cities = "GEOADD g 2.3522 48.8566 paris -0.1276 51.5072 london 4.3517 50.8503 brussels"

func TestCommands(t *testing.T) {
	collectiontest.InBothLayouts(t, zsets.Install, func(s *collectiontest.Server) {
		Install(s.Engine)
		s.Expect(cities + ` => 3
			GEOADD g 181 0 x => (error) ERR invalid longitude,latitude pair 181.000000,0.000000
			GEOADD g NX XX 0 0 x => (error) ERR syntax error
			GEOPOS g paris none => [[2.35219806432723999 48.8565995303492997] nil]
			GEOHASH g london none => [gcpvj0e54w0 nil]
			GEODIST g paris london km => 343.6268
			GEODIST g paris none => nil
			GEODIST g paris london yards => (error) ERR unsupported unit provided. please use M, KM, FT, MI
			GEORADIUS g 2 50 300 km => [paris brussels london]
			GEORADIUS g 2 50 300 km COUNT 1 WITHDIST WITHHASH WITHCOORD => [[paris 129.7029 3663832779122514 [2.35219806432723999 48.8565995303492997]]]
			GEORADIUS g 2 50 -1 km => (error) ERR radius cannot be negative
			GEORADIUS_RO g 2 50 1 km STORE d => (error) ERR syntax error
			GEORADIUS g 2 50 1 km STORE d WITHDIST => (error) ERR STORE option in GEORADIUS is not compatible with WITHDIST, WITHHASH and WITHCOORD options
			GEORADIUSBYMEMBER g paris 200 mi DESC => [brussels paris]
			GEORADIUSBYMEMBER g none 200 mi => (error) ERR could not decode requested zset member
			GEORADIUSBYMEMBER none none 200 mi => []
			GEOSEARCH g FROMMEMBER brussels BYBOX 700 200 km ASC => [brussels london]
			GEOSEARCH g FROMLONLAT 2 50 BYRADIUS 300 km COUNT 2 ANY => [paris brussels]
			GEOSEARCH g FROMLONLAT 2 50 BYRADIUS 300 km ANY => (error) ERR the ANY argument requires COUNT argument
			GEOSEARCH g BYRADIUS 300 km ASC WITHDIST => (error) ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for GEOSEARCH
			GEOSEARCHSTORE g g FROMMEMBER paris BYRADIUS 300 km STOREDIST => 2
			ZRANGE g 1 300 BYSCORE => [brussels]`)
	})
}

func TestOutcomes(t *testing.T) {
	s := collectiontest.New(t, Install, zsets.Install)
	s.ExpectOutcome("GEOADD g NX 0 0 a\nGEOADD g NX 1 1 a\nGEORADIUS g 0 0 1 km STORE d\nGEORADIUS g 9 9 1 km STORE d", collectiontest.Outcome{
		Events:  "new g; zadd g; new d; georadiusstore d; del d",
		Effects: "zadd g NX 3377699720527872 a; GEORADIUS g 0 0 1 km STORE d; GEORADIUS g 9 9 1 km STORE d",
		Changes: 3,
	})
}
