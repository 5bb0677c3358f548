package server

import "testing"

const noDatabase = "(error) NOPERM No permissions to access database"

func TestRulesAboutDatabasesHoldEverywhere(t *testing.T) {
	s := start(t)
	s.Expect(`
		SET secret v => OK
		ACL SETUSER u on nopass ~* &* +@all db=2,1,2 => OK`)
	c := s.Connect()
	c.Expect(`
		AUTH u x => OK
		PING => PONG
		GET secret => ` + noDatabase + `
		SCAN 0 => ` + noDatabase + `
		DBSIZE => ` + noDatabase + `
		WATCH secret => ` + noDatabase + `
		MOVE secret 1 => ` + noDatabase + `
		COPY secret k DB 1 => ` + noDatabase + `
		SELECT 3 => ` + noDatabase + `
		SELECT 99 => (error) ERR DB index is out of range
		MULTI
		SELECT 1 => QUEUED
		SET k v => QUEUED
		EXEC => [OK OK]
		MOVE k 0 => ` + noDatabase + `
		COPY k j DB 2 REPLACE DB 0 => ` + noDatabase + `
		COPY k j DB 2 => 1
		SWAPDB 1 0 => ` + noDatabase + `
		SWAPDB 0 1 => ` + noDatabase + `
		SWAPDB 1 2 => OK
		FLUSHALL => ` + noDatabase + `
		FLUSHDB => OK
		EVAL redis.call('SELECT',0) 0 => (error) ERR ACL failure in script: No permissions to access database...
		EVAL redis.call('SELECT',2)return(redis.call('GET','k')) 0 => v
		MULTI
		GET k => QUEUED`)
	s.Expect(`ACL SETUSER u resetdbs (db=1 ~public* +get) => OK`)
	c.Expect(`
		EXEC => [(error) NOPERM ACLs rules changed...
		GET public => nil
		GET k => (error) NOPERM No permissions to access a key`)
	s.Expect(`
		ACL DRYRUN u GET public => User u has no permissions to access database 0
		ACL SETUSER u db=1, => (error) ERR Error in ACL SETUSER modifier 'db=1,': Syntax error
		ACL SETUSER u db=-1 => (error) ERR Error in ACL SETUSER modifier 'db=-1': The provided database ID is out of range
		ACL LIST => [user default on nopass sanitize-payload ~* &* +@all user u on nopass sanitize-payload ~* &* resetdbs +@all (~public* resetchannels db=1 -@all +get)]
		ACL SETUSER u clearselectors alldbs -@json -ft.search => OK
		ACL LIST => [user default on nopass sanitize-payload ~* &* +@all user u on nopass sanitize-payload ~* &* +@all -@json -ft.search]`)
	c.Expect(`SELECT 0 => OK`)
}

func TestASecondNameOfACommandOpensNoDoor(t *testing.T) {
	start(t).Expect(`
		UNDERSTUDY.BACKUP NOW => (error) ERR Backups are off...
		ACL SETUSER default -backup
		UNDERSTUDY.BACKUP NOW => (error) NOPERM...
		ACL SETUSER default +understudy.backup
		BACKUP NOW => (error) ERR Backups are off...`)
}
