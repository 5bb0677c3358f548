.PHONY: screenshots

screenshots: ## Save pictures of the live page, in light, dark and phone layouts, in bin/screenshots
	mkdir -p bin/screenshots
	go test -count=1 -run 'Page|Markup' ./integration/observe -screenshots $(CURDIR)/bin/screenshots
