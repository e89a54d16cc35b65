.PHONY: soak-estimators

soak-estimators: ## ten million square-root steps, and the particle filter's full Monte Carlo test
	go test -count=1 ./estimators/squareroot ./estimators/internal/suite -soak
