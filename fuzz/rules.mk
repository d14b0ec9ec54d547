# Builds and runs the fuzzers. The main Makefile includes this.

MODULES := $(notdir $(patsubst %/module.c,%,$(wildcard src/hydrovault/codecs/kernels/*/module.c)))

ifdef FUZZ_SECONDS
# A long run keeps what it learns, and favours quick inputs, which no seed can make repeatable.
FUZZ_RUN = -max_total_time=$(FUZZ_SECONDS) -entropic_scale_per_exec_time=1 build/fuzz/$*/corpus
else
FUZZ_RUN = -seed=1 -runs=1500 -reload=0 -verbosity=0
endif

# Leaks are still sought at exit. To look after each input would take longer than the input.
FUZZ_FLAGS = -max_len=32768 -timeout=30 -malloc_limit_mb=512 -detect_leaks=0 -print_funcs=0 \
	-print_final_stats=1 -artifact_prefix=build/fuzz/$*/

# Clang 14 lacks the macro by which arena.h knows to fence its buffers.
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all -D__SANITIZE_ADDRESS__
# With every check inlined and unrolled, the vector kernels would take minutes to compile.
NO_EXPANSION := -Dalways_inline= -mllvm -pragma-unroll-threshold=0 -Wno-pass-failed
FUZZ_CC := clang -std=gnu11 -O1 -gline-tables-only $(SANITIZE) $(NO_EXPANSION)

# The vector kernels' comparisons are mostly loop bounds, and tracing those teaches nothing.
COVERAGE = -fsanitize=fuzzer-no-link $(if $(findstring /path_,$@),-fno-sanitize-coverage=trace-cmp)

python_setting = $(shell $(BIN)/python -c 'import sysconfig as s; print(s.get_config_var("$1"))')
PYTHON_HEADERS = -isystem $(call python_setting,INCLUDEPY)
PYTHON_LIBRARY = $(foreach folder,$(call python_setting,LIBDIR),-L$(folder) -Wl,-rpath,$(folder)) \
	-L$(call python_setting,LIBPL) -lpython$(call python_setting,LDVERSION) -rdynamic

kernel_objects = $(patsubst src/hydrovault/codecs/kernels/%.c,build/fuzz/%.o,\
	$(wildcard src/hydrovault/codecs/kernels/$1/*.c))

.PHONY: fuzz $(MODULES:%=fuzz-%)

fuzz: $(MODULES:%=fuzz-%)

$(MODULES:%=fuzz-%): fuzz-%: build/fuzz/%/fuzzer $(VENV)/developing
	rm -rf build/fuzz/$*/seeds && mkdir -p build/fuzz/$*/corpus
	$(BIN)/python -m fuzz.seeds $* build/fuzz/$*/seeds
	UBSAN_OPTIONS=print_stacktrace=1 $< $(FUZZ_FLAGS) $(FUZZ_RUN) build/fuzz/$*/seeds

build/fuzz/%.o: src/hydrovault/codecs/kernels/%.c fuzz/rules.mk | $(BIN)/pip
	@mkdir -p $(@D)
	@$(FUZZ_CC) $(COVERAGE) -MMD -MP $(PYTHON_HEADERS) \
		-Isrc/hydrovault/codecs/kernels -c $< -o $@

.SECONDEXPANSION:
$(MODULES:%=build/fuzz/%/fuzzer): build/fuzz/%/fuzzer: fuzz/driver.c $$(call kernel_objects,$$*)
	@$(FUZZ_CC) -fsanitize=fuzzer $(PYTHON_HEADERS) -DMODULE_NAME='"$*"' -DMODULE_INIT=PyInit__$* \
		-DPYTHON='"$(abspath $(BIN)/python)"' -DREPOSITORY='"$(CURDIR)"' $^ $(PYTHON_LIBRARY) -o $@

-include $(wildcard build/fuzz/*/*.d)
