# Each folder lists its own sources and unit tests in its local.mk.

AM_CPPFLAGS = -I$(srcdir)/include -D_POSIX_C_SOURCE=200809L -D_DEFAULT_SOURCE \
    $(LIBRARIES_CFLAGS) $(JEMALLOC_CFLAGS) $(CHECK_CFLAGS)
AM_CFLAGS = -std=c11 -pthread -Wall -Wextra -Wconversion $(WERROR_CFLAGS) $(LTO_CFLAGS)

# What a program needs to use Hearth's modules. LDADD is the default, for the unit tests.
hearth_libraries = libhearth.a $(LIBRARIES_LIBS) $(JEMALLOC_LIBS)
LDADD = t/unit/libmain.a $(hearth_libraries) $(CHECK_LIBS)

bin_PROGRAMS = hearth
hearth_SOURCES = src/main.c
hearth_LDADD = $(hearth_libraries)

noinst_LIBRARIES = libhearth.a
libhearth_a_SOURCES =

check_LIBRARIES = t/unit/libmain.a
t_unit_libmain_a_SOURCES = t/unit/main.c t/unit/suite.h

unit_tests =
check_PROGRAMS = $(unit_tests)
TESTS = $(unit_tests)
# Check's four seconds a test are too few under a sanitizer on a busy machine.
AM_TESTS_ENVIRONMENT = export CK_DEFAULT_TIMEOUT=120;

if !HAVE_CHECK
$(t_unit_libmain_a_OBJECTS): missing-check
missing-check:
	@echo 'The unit tests need Check (package check). Install it and configure again.' >&2; exit 1
endif

noinst_PROGRAMS =
EXTRA_PROGRAMS =
BUILT_SOURCES =
CLEANFILES =
EXTRA_DIST =
man_MANS =
dist_man_MANS =

include src/base/local.mk
include src/config/local.mk
include src/resp/local.mk
include src/net/local.mk
include src/tier/local.mk
include src/upstream/local.mk
include src/proxy/local.mk
include src/admin/local.mk
include src/daemon/local.mk
include src/tools/local.mk
include t/bench/local.mk
include t/fuzz/local.mk
include man/local.mk

# Samples, so that installing never overwrites a configuration in use.
examplesdir = $(docdir)/examples
dist_examples_DATA = etc/hearth.conf etc/hearth.service

EXTRA_DIST += README.md dev setup.cfg .ci/run .clang-format .clang-tidy
EXTRA_DIST += Containerfile .dockerignore

# These go into the tarball whole, but for what running the tests leaves in them.
whole_folders = debian docs etc t/clients t/fuzz/corpus t/system

dist-hook:
	tar -cf '$(distdir)/whole.tar' -C '$(srcdir)' --exclude=node_modules \
	    --exclude=__pycache__ --exclude='*~' $(whole_folders)
	cd '$(distdir)' && tar -xf whole.tar --no-same-owner && rm whole.tar
