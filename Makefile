# docs/testing.md describes the targets.

# RUN picks tests, or fuzz targets, by regular expression.
RUN ?= .
FUZZTIME ?= 10s
SEEDS ?= 10000

LINTER_VERSION := v2.15.0
TOOLS := $(or $(shell go env GOBIN),$(firstword $(subst :, ,$(shell go env GOPATH)))/bin)
LINTER := $(TOOLS)/golangci-lint

# Everything compiles for these systems. linux/arm stands for 32 bits.
UNIX_TARGETS := linux/arm darwin/arm64 freebsd/amd64
WINDOWS_PACKAGES := $(addprefix ./,$(wildcard xdr sunrpc portmap mount nfsv2 nfsv3 snfs nqnfs client capture))

# docs/installing.md describes these.
VERSION = $(shell packaging/version)
DIST_TARGETS ?= linux/amd64 linux/arm64 linux/arm darwin/amd64 darwin/arm64 freebsd/amd64
DIST_DIR ?= dist

export CGO_ENABLED := 0

.PHONY: build dist test race lint cross linter compat interop soak fuzz simulate papers bench-decode bench bench-servers

# gRPC's tracing pages use templates, which make the linker keep every method.
build:
	go build -tags grpcnotrace -ldflags '-X main.stampedVersion=$(VERSION)' -o spritely ./cmd/spritely

dist:
	packaging/dist '$(DIST_DIR)' '$(VERSION)' $(DIST_TARGETS)

test:
	go test -run '$(value RUN)' ./...

race:
	CGO_ENABLED=1 go test -race -run '$(value RUN)' ./...

lint: cross
	@files=$$(gofmt -l .) && test -z "$$files" || { echo "run gofmt on:" $$files; exit 1; }
	go build ./...
	go vet -tags compat,interop,manual ./...
	@test -x '$(LINTER)' || { echo "golangci-lint is missing: run make linter"; exit 1; }
	'$(LINTER)' run ./...

cross:
	for target in $(UNIX_TARGETS); do GOOS=$${target%/*} GOARCH=$${target#*/} go build ./... || exit; done
	GOOS=windows GOARCH=amd64 go build $(WINDOWS_PACKAGES)

linter:
	'$(LINTER)' version 2>/dev/null | grep -qF 'version $(LINTER_VERSION:v%=%) ' || \
		go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)

# Most of the time goes in waiting, so more tests run at once than there may be cores.
compat:
	prepared=$$(compat/prepare) && \
		lab/net go test -tags compat -count=1 -timeout 15m -parallel 4 -v -run '$(value RUN)' ./compat -prepared "$$prepared"

# The lab has no way out, so modules are fetched first.
interop:
	go mod download
	lab/net go test -tags interop -count=1 -timeout 30m -v -run '$(value RUN)' ./interop
	go test -tags interop -count=1 -run '$(value RUN)' ./vfs/osfs

# make interop runs the same tests for less long.
soak:
	go mod download
	lab/net go test -tags interop -count=1 -timeout 15m -v -run '^TestSoak' ./interop -soak

# go test fuzzes one target of one package at a time.
fuzz:
	@for package in $$(go list ./...); do \
		names=$$(go test -list '$(value RUN)' $$package) || { echo "$$names"; exit 1; }; \
		for target in $$(echo "$$names" | grep '^Fuzz'); do \
			echo "$$package: $$target"; \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$package || exit; \
		done; \
	done

# SEED replays one seed.
simulate:
	go test ./simulation -count=1 -timeout 0 $(if $(SEED),-v -run 'Replay$$' -seed $(SEED),-run Seeds -seeds $(SEEDS))

# Measures for about 7 minutes, as root, and rewrites the tables and plots of docs/experiments.md.
papers: build
	go run ./cmd/spritely/internal/figures/papers

# Needs tshark, tcpdump and 1 GB of temporary space.
bench-decode: build
	go run ./cmd/spritely/internal/figures/decode

# Every figure in docs/, as root, in about 15 minutes. One part runs at a time, even under -j.
bench:
	$(MAKE) bench-servers
	$(MAKE) bench-decode
	$(MAKE) papers

# Rewrites the tables of docs/performance.md, which describes SECTIONS, SMALL and TREES.
bench-servers: build
	go mod download
	lab/net go run ./cmd/spritely/internal/figures/servers $(if $(SMALL),-small) $(if $(TREES),-trees '$(TREES)') $(SECTIONS)
