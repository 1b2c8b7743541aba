libhearth_a_SOURCES += \
    include/hearth/upstream/account.h src/upstream/account.c \
    include/hearth/upstream/audit.h src/upstream/audit.c \
    include/hearth/upstream/catalog.h src/upstream/catalog.c \
    include/hearth/upstream/census.h src/upstream/census.c \
    include/hearth/upstream/cluster.h src/upstream/cluster.c \
    include/hearth/upstream/context.h \
    include/hearth/upstream/control.h src/upstream/control.c \
    include/hearth/upstream/costs.h src/upstream/costs.c \
    include/hearth/upstream/discovery.h src/upstream/discovery.c \
    include/hearth/upstream/feed.h src/upstream/feed.c \
    include/hearth/upstream/feed_setup.h src/upstream/feed_setup.c \
    include/hearth/upstream/feed_state.h src/upstream/feed_state.c \
    src/upstream/feed_status.c \
    include/hearth/upstream/handshake.h src/upstream/handshake.c \
    include/hearth/upstream/incident.h \
    include/hearth/upstream/invalidation.h src/upstream/invalidation.c \
    include/hearth/upstream/journal.h src/upstream/journal.c \
    include/hearth/upstream/ledger.h src/upstream/ledger.c \
    include/hearth/upstream/link.h src/upstream/link.c \
    include/hearth/upstream/link_internal.h \
    src/upstream/link_list.c \
    src/upstream/link_opening.c \
    include/hearth/upstream/news.h src/upstream/news.c \
    include/hearth/upstream/plan.h \
    include/hearth/upstream/planner.h src/upstream/planner.c \
    include/hearth/upstream/quirks.h src/upstream/quirks.c \
    include/hearth/upstream/report.h \
    include/hearth/upstream/sentinel.h src/upstream/sentinel.c \
    include/hearth/upstream/server.h src/upstream/server.c \
    include/hearth/upstream/silent_changes.h src/upstream/silent_changes.c \
    include/hearth/upstream/supervisor.h src/upstream/supervisor.c \
    include/hearth/upstream/survey.h src/upstream/survey.c \
    include/hearth/upstream/topology.h src/upstream/topology.c \
    include/hearth/upstream/tracking_memory.h src/upstream/tracking_memory.c \
    include/hearth/upstream/traffic.h src/upstream/traffic.c \
    include/hearth/upstream/whereabouts.h src/upstream/whereabouts.c

unit_tests += t/unit/test_commands
t_unit_test_commands_SOURCES = t/unit/test_commands.c
