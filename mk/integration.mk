.PHONY: broker

broker: ## keep a test broker running, for quick repeated integration runs
	go run ./integration/broker
