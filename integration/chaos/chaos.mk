.PHONY: chaos quorum-simulate

chaos: ## Check clients' histories through 100 failovers of real groups and clusters, in both durability modes
	UNDERSTUDY_FAILOVERS=100 go test -count=1 -v -timeout 1h ./integration/chaos

quorum-simulate: ## Run the quorum protocol through 20,000 seeds
	UNDERSTUDY_SEEDS=20000 go test -count=1 -v -timeout 1h ./actors/internal/quorum/simulation
