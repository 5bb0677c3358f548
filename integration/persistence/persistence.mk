.PHONY: test-kills

test-kills: ## Kill the server 200 times under load, and check that no acknowledged write is lost
	UNDERSTUDY_KILLS=200 go test -count=1 -timeout 30m -v -run TestKills ./integration/persistence
