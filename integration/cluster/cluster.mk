.PHONY: cluster-simulate cluster-scale cluster-idle cluster-huge-key cluster-moves cluster-moves-simulate

cluster-simulate: ## Run the cluster's core through 5,000 seeds
	UNDERSTUDY_SEEDS=5000 go test -count=1 -v -timeout 1h -run 'TestChaos$$' ./actors/cluster/internal/simulation

cluster-scale: ## Simulate 10, 100 and 1,000 nodes, and print messages and times to converge
	UNDERSTUDY_LONG=1 go test -count=1 -v -timeout 1h -run TestScale ./actors/cluster/internal/simulation

cluster-idle: ## Form a cluster of thirty processes, and print the CPU that each uses when idle
	UNDERSTUDY_LONG=1 go test -count=1 -v -run TestThirtyNodesIdle ./integration/cluster

cluster-huge-key: ## Move a key that takes longer than the node timeout
	UNDERSTUDY_LONG=1 go test -count=1 -v -run TestAHugeKey ./integration/cluster

cluster-moves: ## Time atomic moves of slots beside those of the Valkey that UNDERSTUDY_VALKEY names
	UNDERSTUDY_LONG=1 go test -count=1 -v -run 'TestTimeAThird|TestTimeReplies' ./integration/cluster

cluster-moves-simulate: ## Run the rules of atomic moves through 5,000 seeds
	UNDERSTUDY_SEEDS=5000 go test -count=1 -v ./actors/cluster/internal/moves
