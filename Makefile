# Each target does its own set-up. Builds run one at a time, since each uses every core.
.NOTPARALLEL:
.PHONY: run build plugins test lint bench

# The folder that `make run` checksums.
FOLDER ?= host
BINARY := $(abspath $(or $(CARGO_TARGET_DIR),target))/release/sandmill

run: build
	scripts/build-rust-guests.sh plugins
	scripts/demo.sh "$(BINARY)" "$(FOLDER)"

build:
	cargo build --locked --release

plugins:
	scripts/build-rust-guests.sh plugins
	scripts/build-script-guests.sh plugins

test:
	scripts/system-packages.sh
	scripts/dev-tools.sh
	cargo test --locked
	cargo run --locked --quiet --example embedded
	scripts/check-rust-guests.sh test
	scripts/test-sdks.sh
	$(MAKE) build plugins
	scripts/build-rust-guests.sh tests
	scripts/build-script-guests.sh tests
	SANDMILL_BIN="$(BINARY)" .venv/bin/pytest tests/e2e --numprocesses 2 --dist loadfile

lint:
	cargo fmt --check
	cargo clippy --locked --all-targets -- --deny warnings
	scripts/check-rust-guests.sh lint
	bench/lint
	scripts/lint-scripts.sh

bench:
	bench/run
