# The C++ tests, with every assertion on. They need doctest and LAPACK: doctest-dev and liblapack-dev on Debian.
NATIVE_TESTS ?= $(patsubst test_%.cpp,%,$(wildcard test_*.cpp))
PROFILE ?= $(if $(SANITIZE),sanitized,debug)
OPTIMIZE ?= -O1
OPENMP ?= -fopenmp
LDLIBS ?= -llapack -lblas

SOURCE := ../../ncpcore/_native
BUILD := ../../build/native-$(PROFILE)
FLAGS := -std=gnu++17 $(OPTIMIZE) $(OPENMP) -g1 -Wall -Wno-unknown-pragmas -D_GLIBCXX_ASSERTIONS -I$(SOURCE) \
	$(if $(SANITIZE),-fsanitize=address -fsanitize=undefined -fno-sanitize-recover=undefined)
OBJECTS := $(patsubst %,$(BUILD)/%.o,$(NATIVE_TESTS:%=test_%) main isa_baseline isa_avx2 isa_avx512)
ifneq ($(findstring x86_64,$(shell $(CXX) -dumpmachine)),)
$(BUILD)/isa_avx2.o: FLAGS += -mavx2 -mfma
$(BUILD)/isa_avx512.o: FLAGS += -mavx512f -mavx512dq -mavx512vl -mfma
endif
MAKEFLAGS += --jobs=$(shell getconf _NPROCESSORS_ONLN)
vpath %.cpp $(SOURCE)/kernels

.PHONY: run
run: $(OBJECTS)
	$(CXX) $(FLAGS) $^ $(LDFLAGS) $(LDLIBS) -o $(BUILD)/tests
	$(RUNNER) $(BUILD)/tests

$(BUILD)/%.o: %.cpp Makefile
	@mkdir -p $(BUILD)
	$(CXX) $(FLAGS) $(CPPFLAGS) -MMD -MP -c $< -o $@

-include $(OBJECTS:.o=.d)
