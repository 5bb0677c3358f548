.PHONY: screenshots page-types

screenshots: ## Save pictures of the live page, in light, dark and phone layouts, in bin/screenshots
	mkdir -p bin/screenshots
	go test -count=1 -run 'Page|Markup' ./integration/observe -screenshots $(CURDIR)/bin/screenshots

page-types: ## Check the page's JSDoc types; needs TypeScript's tsc
	tsc --noEmit --allowJs --checkJs --strict --target es2022 --module es2022 --lib es2022,dom,dom.iterable node/internal/admin/page/*.js
