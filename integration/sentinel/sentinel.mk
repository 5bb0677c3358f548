.PHONY: sentinel-simulate sentinel-partitions bench-failover

sentinel-simulate: ## Run the sentinel's cores through 10,000 seeds
	UNDERSTUDY_SEEDS=10000 go test -count=1 -v -timeout 1h -run 'TestChaos$$' ./actors/sentinel/internal/simulation

sentinel-partitions: ## As root: long partitions and twenty failovers in network namespaces
	UNDERSTUDY_LONG=1 go test -count=1 -v -timeout 1h -run TestPartitions ./integration/sentinel

bench-failover: ## Time from a master's death until writes resume, beside Redis Sentinel
	go test -run '^$$' -bench Failover -benchtime 9x -timeout 1h ./integration/sentinel
