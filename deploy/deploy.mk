IMAGE ?= understudy

.PHONY: image dist dist-check

image: ## Build the container image, tagged IMAGE
	CGO_ENABLED=0 GOOS=linux go build -trimpath -ldflags '-s -w $(LDFLAGS)' -o bin/image/understudy ./cmd/understudy
	deploy/notices.sh bin/image/understudy >bin/image/NOTICES
	deploy/names.sh bin/image/names ../understudy
	docker build --tag '$(IMAGE)' --file deploy/Dockerfile bin/image

dist: ## Write archives, Debian packages and checksums to dist/
	VERSION='$(VERSION)' deploy/dist.sh

dist-check: ## After "make dist": run "up" from the archive, the .deb and "go install"
	UNDERSTUDY_DIST='$(CURDIR)/dist' go test -count=1 -v -timeout 30m -run TestRelease ./integration/deploy
