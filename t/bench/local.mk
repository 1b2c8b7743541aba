# The benchmark's programs are built only on request, and never installed.
bench_programs = t/bench/delay t/bench/floor t/bench/load t/bench/threads
EXTRA_PROGRAMS += $(bench_programs)
CLEANFILES += $(bench_programs)

t_bench_delay_SOURCES = t/bench/delay.c t/bench/loopback.c t/bench/loopback.h
t_bench_delay_LDADD = $(hearth_libraries)

t_bench_floor_SOURCES = t/bench/floor.c \
    t/bench/loopback.c t/bench/loopback.h \
    t/bench/message.c t/bench/message.h
t_bench_floor_LDADD = $(hearth_libraries)

t_bench_load_SOURCES = t/bench/load.c \
    t/bench/connection.c t/bench/connection.h \
    t/bench/histogram.c t/bench/histogram.h \
    t/bench/loopback.c t/bench/loopback.h \
    t/bench/message.c t/bench/message.h \
    t/bench/options.c t/bench/options.h \
    t/bench/pace.c t/bench/pace.h \
    t/bench/traffic.c t/bench/traffic.h \
    t/bench/zipf.c t/bench/zipf.h
t_bench_load_LDADD = $(hearth_libraries)

t_bench_threads_SOURCES = t/bench/threads.c t/bench/zipf.c t/bench/zipf.h
t_bench_threads_LDADD = $(hearth_libraries)

EXTRA_DIST += t/bench/run.py t/bench/contenders.py t/bench/cost.py t/bench/footprint.py \
    t/bench/generator.py t/bench/machine.py t/bench/plot.py t/bench/redis_benchmark.py \
    t/bench/report.py t/bench/sharing.py t/bench/speed.py t/bench/stalls.py t/bench/wire.py \
    t/bench/visits.py t/bench/workloads.py

.PHONY: bench-programs
bench-programs: $(bench_programs)
