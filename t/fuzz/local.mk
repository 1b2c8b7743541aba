check_PROGRAMS += t/fuzz/fuzz_config t/fuzz/fuzz_notice t/fuzz/fuzz_reply t/fuzz/fuzz_request \
    t/fuzz/fuzz_trace
TESTS += t/fuzz/replay
EXTRA_DIST += t/fuzz/replay

if FUZZER
fuzz_sources = t/fuzz/fuzz.h
fuzz_flags = -fsanitize=fuzzer
else
fuzz_sources = t/fuzz/fuzz.h t/fuzz/main.c
fuzz_flags =
endif

t_fuzz_fuzz_config_SOURCES = t/fuzz/fuzz_config.c $(fuzz_sources)
t_fuzz_fuzz_config_LDADD = $(hearth_libraries)
t_fuzz_fuzz_config_LDFLAGS = $(fuzz_flags)

t_fuzz_fuzz_notice_SOURCES = t/fuzz/fuzz_notice.c $(fuzz_sources)
t_fuzz_fuzz_notice_LDADD = $(hearth_libraries)
t_fuzz_fuzz_notice_LDFLAGS = $(fuzz_flags)

t_fuzz_fuzz_reply_SOURCES = t/fuzz/fuzz_reply.c $(fuzz_sources)
t_fuzz_fuzz_reply_LDADD = $(hearth_libraries)
t_fuzz_fuzz_reply_LDFLAGS = $(fuzz_flags)

t_fuzz_fuzz_request_SOURCES = t/fuzz/fuzz_request.c $(fuzz_sources)
t_fuzz_fuzz_request_LDADD = $(hearth_libraries)
t_fuzz_fuzz_request_LDFLAGS = $(fuzz_flags)

t_fuzz_fuzz_trace_SOURCES = t/fuzz/fuzz_trace.c $(fuzz_sources)
t_fuzz_fuzz_trace_LDADD = libreplay.a $(hearth_libraries)
t_fuzz_fuzz_trace_LDFLAGS = $(fuzz_flags)
