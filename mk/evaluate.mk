.PHONY: evaluate

evaluate: ## measure learning through the pipeline; DATA=DIR adds real feeds (needs PYTHON with statsmodels), SEED=N varies it
	go run ./bench/evaluate --seed $(or $(SEED),1) --data '$(DATA)' --python '$(or $(PYTHON),python3)'
