.PHONY: promises upgrade released-surface

# The release that programs and data are promised to keep working from.
RELEASED ?= f62b014
RELEASED_DIR := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/understudy-released/$(RELEASED)

promises: $(RELEASED_DIR)/go.mod ## Fail if an exported Go name or a protobuf field of the release has changed
	.ci/compatible-api $(RELEASED_DIR)
	.ci/tool buf breaking --against $(RELEASED_DIR)

upgrade: $(RELEASED_DIR)/understudy ## Upgrade a group and a cluster from the release, node by node under writes
	UNDERSTUDY_RELEASED=$< go test -count=1 -v -timeout 30m -run Upgrade ./integration/promises

released-surface: $(RELEASED_DIR)/understudy ## List the release's commands, directives, flags, routes and fields anew
	UNDERSTUDY_BINARY=$< go test -count=1 -run Surface ./integration/promises -record

$(RELEASED_DIR)/go.mod:
	@git cat-file -e '$(RELEASED)^{commit}' || git fetch --unshallow
	rm -rf $(RELEASED_DIR).partial && mkdir -p $(RELEASED_DIR).partial
	git archive $(RELEASED) | tar -x -C $(RELEASED_DIR).partial
	mv $(RELEASED_DIR).partial $(RELEASED_DIR)

$(RELEASED_DIR)/understudy: $(RELEASED_DIR)/go.mod
	cd $(RELEASED_DIR) && CGO_ENABLED=0 go build -trimpath -o understudy ./cmd/understudy
