libhearth_a_SOURCES += \
    include/hearth/upstream/audit.h src/upstream/audit.c \
    include/hearth/upstream/catalog.h src/upstream/catalog.c \
    include/hearth/upstream/cluster.h src/upstream/cluster.c \
    include/hearth/upstream/context.h \
    include/hearth/upstream/control.h src/upstream/control.c \
    include/hearth/upstream/feed.h src/upstream/feed.c \
    include/hearth/upstream/greeting.h src/upstream/greeting.c \
    include/hearth/upstream/link.h src/upstream/link.c \
    include/hearth/upstream/negotiation.h src/upstream/negotiation.c \
    include/hearth/upstream/notice.h src/upstream/notice.c \
    include/hearth/upstream/report.h \
    include/hearth/upstream/sentinel.h src/upstream/sentinel.c \
    include/hearth/upstream/server.h src/upstream/server.c \
    include/hearth/upstream/topology.h src/upstream/topology.c

unit_tests += t/unit/test_commands
t_unit_test_commands_SOURCES = t/unit/test_commands.c
