# Each target does its own set-up. Builds run one at a time, since each uses every core.
.NOTPARALLEL:
.PHONY: run build plugins test lint bench

# The folder that `make run` checksums.
FOLDER ?= host
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
BINARY := $(TARGET)/release/sandmill
# Compiles the host as a debug build would, but against the release build's dependencies, which are then built only once.
CHECKED := --locked --release --target-dir "$(TARGET)/checked" --config 'build.build-dir="$(TARGET)"' \
	$(foreach setting,opt-level=0 debug-assertions=true overflow-checks=true,--config profile.release.package.sandmill.$(setting))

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
	cargo test $(CHECKED)
	cargo run $(CHECKED) --quiet --example embedded
	scripts/check-rust-guests.sh test
	scripts/test-sdks.sh
	$(MAKE) build plugins
	scripts/build-rust-guests.sh tests
	scripts/build-script-guests.sh tests
	SANDMILL_BIN="$(BINARY)" .venv/bin/pytest tests/e2e --numprocesses 2 --dist loadfile

lint:
	cargo fmt --check
	cargo clippy $(CHECKED) --all-targets -- --deny warnings
	scripts/check-rust-guests.sh lint
	bench/lint
	scripts/lint-scripts.sh

bench:
	bench/run
