# Building needs only Go. "make help" lists the targets, including those of the files included below.

VERSION ?=
LDFLAGS := $(if $(VERSION),-X github.com/understudy-db/understudy/proto/version.Understudy=$(VERSION))
BINARY := bin/understudy

.DEFAULT_GOAL := build
.PHONY: build test test-unit test-integration test-epoll vet lint proto proto-check bench clean help

build: ## Build bin/understudy
	CGO_ENABLED=0 go build -trimpath -ldflags '$(LDFLAGS)' -o $(BINARY) ./cmd/understudy

test: ## Run every test, and name any that lacked a tool
	@.ci/test unit integration

test-unit: ## Run the unit tests, under the race detector if there is a C compiler
	@.ci/test unit

test-integration: ## Run the black-box tests of the binary
	@.ci/test integration

test-epoll: ## Run the black-box tests with epoll, where the default is io_uring
	@UNDERSTUDY_TRANSPORT=epoll .ci/test integration

vet: ## Type-check all code, tests included
	go build ./...
	go vet ./...

lint: ## Lint the Go and protobuf sources
	.ci/tool golangci-lint run --allow-parallel-runners ./...
	.ci/tool buf lint

proto: ## Generate Go from the protobuf sources
	.ci/tool buf generate

proto-check: ## Fail if the generated Go is out of date
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && .ci/tool buf generate --output "$$fresh" && \
		diff -r -x '*.proto' "$$fresh/proto/understudy" proto/understudy || \
		{ echo "The generated code is not current: run 'make proto'."; exit 1; }

bench: build ## Compare with Debian's Redis, or with PEER=path; BENCH_FLAGS=-h lists the options
	go run ./integration/bench -server $(BINARY) $(BENCH_FLAGS)

clean: ## Remove what was built
	rm -rf bin dist

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z][a-z0-9-]*:.*## / { printf "  %-20s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

include $(wildcard deploy/*.mk integration/*.mk integration/*/*.mk)
