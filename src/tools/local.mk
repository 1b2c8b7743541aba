# The fuzzer reads and runs traces too.
noinst_LIBRARIES += libreplay.a
libreplay_a_SOURCES = \
    src/tools/exact_lru.h src/tools/exact_lru.c \
    src/tools/monitor.h src/tools/monitor.c \
    src/tools/origin.h src/tools/origin.c \
    src/tools/recording.h src/tools/recording.c \
    src/tools/records.h src/tools/records.c \
    src/tools/simulation.h src/tools/simulation.c \
    src/tools/trace.h src/tools/trace.c

bin_PROGRAMS += hearth-replay
hearth_replay_SOURCES = src/tools/replay.c
hearth_replay_LDADD = libreplay.a $(hearth_libraries)
dist_man_MANS += man/hearth-replay.1
