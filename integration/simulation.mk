.PHONY: simulate simulate-clusters simulate-unfixed

SEEDS ?= 5000

simulate: ## Run whole groups through 5,000 seeds of faults, or SEEDS=n or SEEDS=first-last
	UNDERSTUDY_SEEDS=$(SEEDS) go test -count=1 -v -cpu 1 -timeout 2h -run TestSimulatedChaos ./node

simulate-clusters: ## Run whole clusters, with moves of slots, through as many
	UNDERSTUDY_SEEDS=$(SEEDS) go test -count=1 -v -cpu 1 -timeout 2h -run TestSimulatedClusters ./node

simulate-unfixed: ## Take fixes out, one at a time, and check that the simulator notices
	go run ./node/internal/simulation/unfix
