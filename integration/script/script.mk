.PHONY: lua-programs lua-fuzz

lua-programs: ## Run 100,000 random Lua programs here and on Redis, and compare the replies
	UNDERSTUDY_SEEDS=100000 go test -count=1 -v -timeout 1h -run TestRandomPrograms ./integration/script

lua-fuzz: ## Fuzz Lua's lexer, parser and compiler for ten minutes each
	for part in Lexer Parser Compiler; do go test -run '^$$' -fuzz "Fuzz$$part" -fuzztime 10m ./actors/keyspace/internal/lua || exit 1; done
