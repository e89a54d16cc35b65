version: "2"
run:
  build-tags: [integration]
linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, nilerr, revive, unconvert]
  exclusions:
    presets: [std-error-handling]
  settings:
    revive:
      rules:
        - name: exported
          arguments: [disable-stuttering-check]
        - name: package-comments
        - name: error-strings
        - name: indent-error-flow
        - name: var-naming
    # Imports run one way: cmd → pipeline → schemas → estimators.
    depguard:
      rules:
        estimators:
          files: ["**/estimators/**", "**/internal/algebra/**", "!$test"]
          deny:
            - {pkg: github.com/kalmanflow/kalmanflow/internal/cli, desc: the library uses only internal/algebra}
            - {pkg: github.com/kalmanflow/kalmanflow/internal/pipeline, desc: the library uses only internal/algebra}
            - {pkg: github.com/kalmanflow/kalmanflow/internal/schemas, desc: the library uses only internal/algebra}
            - {pkg: os, desc: the library does no I/O}
            - {pkg: net, desc: the library does no I/O}
            - {pkg: time, desc: the library reads no clock}
        schemas:
          files: ["**/internal/schemas/**"]
          deny:
            - {pkg: github.com/kalmanflow/kalmanflow/internal/pipeline, desc: imports run from pipeline to schemas}
            - {pkg: github.com/kalmanflow/kalmanflow/internal/cli, desc: only commands know the command line}
        pipeline:
          files: ["**/internal/pipeline/**"]
          deny:
            - {pkg: github.com/kalmanflow/kalmanflow/internal/cli, desc: only commands know the command line}
        tracker:
          files: ["**/internal/pipeline/tracker/**", "**/internal/pipeline/engine/**"]
          deny:
            - {pkg: github.com/twmb/franz-go, desc: filtering knows nothing of Kafka}
            - {pkg: github.com/segmentio/kafka-go, desc: filtering knows nothing of Kafka}
formatters:
  enable: [gofmt]
