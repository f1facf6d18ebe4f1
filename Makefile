# make              build the programs into build/bin
# make run          install what is missing, build, and run a cluster on this machine
# make test         install what is missing, lint, and run all tests under ASan and UBSan
# make test-long    run every fault at every step of a move, and more seeds; beyond CI's time
# make simulate     play many seeds of the cluster bus's simulator, then up to 1,000 nodes
# make bench        install what is missing, and compare the proxy, moves and failover with peers
# make install      copy the programs to $(DESTDIR)$(PREFIX)/bin
# make format       lay out the C code as the linter wants it
#
# DEBUG=1 builds unoptimised into build/debug. SANITIZE=address or SANITIZE=thread builds into
# build/address or build/thread; the first includes UBSan.

VERSION := 0.1.0
PREFIX ?= /usr/local
RUN_DIR ?= data
PYTHON ?= /usr/bin/python3
SEEDS ?= 20000
JOBS ?= $(shell nproc)
CHART_JS ?= /usr/share/javascript/chart.js/chart.min.js
CHART_JS_LICENCE ?= /usr/share/doc/libjs-chart.js/copyright

ifeq ($(MAKELEVEL),0)
MAKEFLAGS += -j$(JOBS)
endif
MAKEFLAGS += --no-print-directory --no-builtin-rules

RUN_PACKAGES := gcc libc6-dev libevent-dev libjansson-dev libhiredis-dev liburing-dev \
	liblzf-dev libzookeeper-mt-dev libjs-chart.js redis-server
# Node.js from elsewhere conflicts with Debian's packages, so one that is on the PATH is used.
NODE_PACKAGES := $(if $(shell command -v node),,nodejs) $(if $(shell command -v npm),,npm)
TEST_PACKAGES := $(RUN_PACKAGES) libcmocka-dev clang-format clang-tidy flake8 shellcheck \
	python3-pytest python3-pytest-timeout python3-pytest-xdist python3-redis nutcracker \
	python3-rq python3-celery ruby-sidekiq zookeeper ca-certificates iproute2 nftables util-linux \
	chromium chromium-driver fonts-dejavu-core python3-selenium python3-yaml python3-jsonschema \
	openapi-specification $(NODE_PACKAGES)
BENCH_PACKAGES := $(RUN_PACKAGES) nutcracker python3-redis

ifeq ($(SANITIZE),address)
BUILD := build/address
VARIANT := -O1 -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all
# Linked dynamically, the two runtimes do not share the log_path option that the tests rely on.
VARIANT_LINK := -static-libasan -static-libubsan
else ifeq ($(SANITIZE),thread)
BUILD := build/thread
VARIANT := -O1 -fsanitize=thread
else ifneq ($(SANITIZE),)
$(error SANITIZE must be address or thread)
else ifeq ($(DEBUG),1)
BUILD := build/debug
VARIANT := -O0
else
BUILD := build
VARIANT := -O2 -flto=auto -fstack-protector-strong -D_FORTIFY_SOURCE=2
endif

ifeq ($(origin CC),default)
CC := gcc
endif
ifeq ($(origin AR),default)
AR := gcc-ar
endif
LANGUAGE := -std=gnu17 -D_GNU_SOURCE -DKEYWAY_VERSION='"$(VERSION)"' -I.
WARNINGS := -Wall -Wextra -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla
COMPILE := $(CC) $(LANGUAGE) $(WARNINGS) -g -pthread $(VARIANT) $(CPPFLAGS) $(CFLAGS)
LINK := $(COMPILE) $(VARIANT_LINK) -Wl,--as-needed $(LDFLAGS)
LIBRARIES := -levent_extra -levent_core -ljansson -lhiredis -luring -llzf -lzookeeper_mt -lm

files = $(sort $(shell find $(1) -name node_modules -prune -o -name '$(2)' -print 2>/dev/null))
sources = $(call files,$(1),*.c)
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))

PRODUCT_FOLDERS := common coord proxy server dashboard
PRODUCT_SOURCES := $(call sources,$(PRODUCT_FOLDERS))
TEST_SOURCES := $(call sources,tests)
C_FILES := $(call files,$(PRODUCT_FOLDERS) tests,*.[ch])
SHELL_FILES := .ci/run $(wildcard scripts/*)
PAGE := dashboard/web/static
PAGE_FILES := $(call files,$(PAGE),*.*)
# Built into the dashboard, each as URL=FILE.
EMBEDDED := $(join $(PAGE_FILES:$(PAGE)%=%=),$(PAGE_FILES)) /vendor/chart.js=$(CHART_JS) \
	/vendor/chart-licence.txt=$(CHART_JS_LICENCE) openapi.yaml=dashboard/api/openapi.yaml

# Everything but the main.c files is in one archive, from which each program takes what it uses.
ARCHIVE := $(BUILD)/obj/libkeyway.a
PROGRAMS := $(addprefix $(BUILD)/bin/,keyway-proxy keyway-server keyway-dashboard keyway)
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))
TEST_TOOLS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/tools/*.c))
SIMULATOR := $(BUILD)/tests/tools/simulator
TEST_PRELOADS := $(patsubst %.c,build/%.so,$(wildcard tests/preload/*.c))
TEST_MODULES := $(patsubst %.c,build/%.so,$(wildcard tests/modules/*.c))
UNMEASURED := build/unmeasured
NODE_MODULES := tests/clients/node_modules

.PHONY: all run test test-long simulate bench install clean format lint unit e2e test-programs
.DELETE_ON_ERROR:
.SECONDARY:

all: $(PROGRAMS)

$(BUILD)/obj/%.o: %.c Makefile
	@mkdir -p $(@D)
	@echo "CC $<"
	@$(COMPILE) -MMD -MP -c $< -o $@

$(CHART_JS) $(CHART_JS_LICENCE):
	@echo "$@ is missing: install libjs-chart.js, or set CHART_JS and CHART_JS_LICENCE" >&2; exit 1

# The folders are prerequisites so that a file that is removed is noticed.
$(BUILD)/obj/embedded.c: scripts/embed-files $(PAGE_FILES) $(sort $(dir $(PAGE_FILES))) \
		$(CHART_JS) $(CHART_JS_LICENCE) dashboard/api/openapi.yaml Makefile
	@mkdir -p $(@D)
	@echo "EMBED $(PAGE)"
	@scripts/embed-files $(EMBEDDED) >$@

$(BUILD)/obj/embedded.o: $(BUILD)/obj/embedded.c dashboard/web/embedded.h
	@$(COMPILE) -c $< -o $@

$(ARCHIVE): $(call objects,$(filter-out %/main.c,$(PRODUCT_SOURCES)) embedded.c)
	@rm -f $@
	@$(AR) qcs $@ $^

define link
@mkdir -p $(@D)
@echo "LINK $@"
@$(LINK) $^ $(LIBRARIES) $(1) $(LDLIBS) -o $@
endef

$(BUILD)/bin/keyway-proxy: $(call objects,proxy/main.c) $(ARCHIVE)
	$(link)
$(BUILD)/bin/keyway-dashboard: $(call objects,dashboard/main.c) $(ARCHIVE)
	$(link)
$(BUILD)/bin/keyway-server: $(call objects,server/main.c) $(ARCHIVE)
	$(link)
$(BUILD)/bin/keyway: $(call objects,dashboard/cli/main.c) $(ARCHIVE)
	$(link)
$(BUILD)/tests/unit/%: $(BUILD)/obj/tests/unit/%.o $(ARCHIVE)
	$(call link,-lcmocka)
$(SIMULATOR): $(call objects,$(call sources,tests/simulator)) $(ARCHIVE)
	$(link)
$(BUILD)/tests/tools/%: $(BUILD)/obj/tests/tools/%.o $(ARCHIVE)
	$(link)
$(TEST_PRELOADS) $(TEST_MODULES): build/%.so: %.c Makefile
	@mkdir -p $(@D)
	@echo "CC $<"
	@$(CC) $(LANGUAGE) $(WARNINGS) -O2 -shared -fPIC $< -o $@

$(NODE_MODULES)/.installed: tests/clients/package.json tests/clients/package-lock.json
	cd tests/clients && npm ci --loglevel=error
	@touch $@

# Debian has it only in a package that starts a service.
build/tools/promtool:
	scripts/unpack-program $@ promtool prometheus

-include $(patsubst %.o,%.d,$(call objects,$(PRODUCT_SOURCES) $(TEST_SOURCES)))

install: all
	install -d "$(DESTDIR)$(PREFIX)/bin" "$(DESTDIR)$(PREFIX)/share/keyway"
	install -m 755 $(PROGRAMS) "$(DESTDIR)$(PREFIX)/bin"
	install -m 644 conf/*.conf conf/*.yml "$(DESTDIR)$(PREFIX)/share/keyway"

run:
	@scripts/install-packages $(RUN_PACKAGES)
	@$(MAKE) all
	@exec $(BUILD)/bin/keyway up --dir "$(RUN_DIR)"

test:
	@scripts/install-packages $(TEST_PACKAGES)
	@$(MAKE) lint all
	@$(MAKE) SANITIZE=address unit
	@$(MAKE) SANITIZE=address e2e

test-long:
	@scripts/install-packages $(TEST_PACKAGES)
	@$(MAKE) all
	@KEYWAY_LONG=1 KEYWAY_SEEDS=$${KEYWAY_SEEDS:-1-10} $(MAKE) SANITIZE=address unit e2e

bench:
	@scripts/install-packages $(BENCH_PACKAGES)
	@$(MAKE) all $(BUILD)/tests/tools/load_generator $(BUILD)/tests/tools/wait_prober
	@$(MAKE) BUILD=$(UNMEASURED) CPPFLAGS='$(CPPFLAGS) -DKEYWAY_UNMEASURED' \
		$(UNMEASURED)/bin/keyway-proxy
	@KEYWAY_BUILD=$(BUILD) PYTHONPATH=tests $(PYTHON) -m bench \
		--unmeasured $(UNMEASURED)/bin/keyway-proxy $(BENCH_ARGS)

simulate: $(SIMULATOR)
	$(SIMULATOR) play 1 $(SEEDS)
	$(SIMULATOR) scale 10 100 1000

test-programs: all $(SIMULATOR) $(TEST_TOOLS) $(TEST_PRELOADS) $(TEST_MODULES)

unit: $(UNIT_TESTS)
	@set -e; export LSAN_OPTIONS=suppressions=tests/support/library-leaks.txt:print_suppressions=0; \
	for program in $^; do $$program; done

# The tests wait for much of their time, so there are more workers than cores.
e2e: test-programs $(NODE_MODULES)/.installed build/tools/promtool
	KEYWAY_BUILD=$(BUILD) $(PYTHON) -m pytest -q -n $$(($(JOBS) + 2)) $(PYTEST_ARGS)

lint: $(patsubst %.c,build/lint/%.ok,$(PRODUCT_SOURCES) $(TEST_SOURCES)) $(NODE_MODULES)/.installed
	@clang-format --dry-run --Werror $(C_FILES)
	$(PYTHON) -m flake8 tests
	shellcheck $(SHELL_FILES)
	$(NODE_MODULES)/.bin/eslint --config tests/clients/eslint.config.js --max-warnings 0 .
	$(NODE_MODULES)/.bin/tsc --project dashboard/web

build/lint/%.ok: %.c $(filter %.h,$(C_FILES)) .clang-tidy
	@mkdir -p $(@D)
	@echo "TIDY $<"
	@clang-tidy --quiet $< -- $(LANGUAGE) >$@.log 2>&1 || { cat $@.log; exit 1; }
	@touch $@

format:
	@clang-format -i $(C_FILES)

clean:
	rm -rf build $(NODE_MODULES)
