libhearth_a_SOURCES += \
    include/hearth/daemon/advice.h src/daemon/advice.c \
    include/hearth/daemon/check.h src/daemon/check.c \
    include/hearth/daemon/daemon.h src/daemon/daemon.c \
    include/hearth/daemon/departure.h src/daemon/departure.c \
    include/hearth/daemon/handover.h src/daemon/handover.c \
    include/hearth/daemon/ports.h src/daemon/ports.c \
    include/hearth/daemon/predecessors.h src/daemon/predecessors.c \
    include/hearth/daemon/probe.h src/daemon/probe.c \
    include/hearth/daemon/setup.h src/daemon/setup.c \
    include/hearth/daemon/successor.h src/daemon/successor.c \
    include/hearth/daemon/system.h src/daemon/system.c \
    include/hearth/daemon/upgrade.h src/daemon/upgrade.c \
    include/hearth/daemon/workers.h src/daemon/workers.c
