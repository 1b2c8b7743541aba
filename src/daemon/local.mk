libhearth_a_SOURCES += \
    include/hearth/daemon/advice.h src/daemon/advice.c \
    include/hearth/daemon/check.h src/daemon/check.c \
    include/hearth/daemon/daemon.h src/daemon/daemon.c \
    include/hearth/daemon/ports.h src/daemon/ports.c \
    include/hearth/daemon/probe.h src/daemon/probe.c \
    include/hearth/daemon/setup.h src/daemon/setup.c \
    include/hearth/daemon/system.h src/daemon/system.c \
    include/hearth/daemon/workers.h src/daemon/workers.c
