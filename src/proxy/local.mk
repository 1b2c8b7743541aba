libhearth_a_SOURCES += \
    include/hearth/proxy/batch.h src/proxy/batch.c \
    include/hearth/proxy/cache.h src/proxy/cache.c \
    include/hearth/proxy/client.h src/proxy/client.c \
    include/hearth/proxy/commons.h src/proxy/commons.c \
    include/hearth/proxy/counters.h \
    include/hearth/proxy/dispatch.h src/proxy/dispatch.c \
    include/hearth/proxy/errand.h src/proxy/errand.c \
    include/hearth/proxy/fetch.h src/proxy/fetch.c \
    include/hearth/proxy/fields.h src/proxy/fields.c \
    include/hearth/proxy/fills.h src/proxy/fills.c \
    include/hearth/proxy/forward.h src/proxy/forward.c \
    include/hearth/proxy/gather.h src/proxy/gather.c \
    include/hearth/proxy/hello.h src/proxy/hello.c \
    include/hearth/proxy/hotkeys.h src/proxy/hotkeys.c \
    include/hearth/proxy/identity.h src/proxy/identity.c \
    include/hearth/proxy/job.h \
    include/hearth/proxy/lane.h src/proxy/lane.c \
    include/hearth/proxy/listen.h src/proxy/listen.c \
    include/hearth/proxy/login.h src/proxy/login.c \
    include/hearth/proxy/multi.h src/proxy/multi.c \
    include/hearth/proxy/patrol.h src/proxy/patrol.c \
    include/hearth/proxy/peers.h src/proxy/peers.c \
    include/hearth/proxy/private.h src/proxy/private.c \
    include/hearth/proxy/proxy.h src/proxy/proxy.c \
    include/hearth/proxy/pushes.h src/proxy/pushes.c \
    include/hearth/proxy/read.h src/proxy/read.c \
    include/hearth/proxy/redirect.h src/proxy/redirect.c \
    include/hearth/proxy/request.h src/proxy/request.c \
    include/hearth/proxy/rescue.h src/proxy/rescue.c \
    include/hearth/proxy/roster.h src/proxy/roster.c \
    include/hearth/proxy/route.h src/proxy/route.c \
    include/hearth/proxy/scatter.h src/proxy/scatter.c \
    include/hearth/proxy/serve.h src/proxy/serve.c \
    include/hearth/proxy/session.h src/proxy/session.c \
    include/hearth/proxy/sprint.h src/proxy/sprint.c \
    include/hearth/proxy/step.h \
    include/hearth/proxy/tracking.h src/proxy/tracking.c \
    include/hearth/proxy/wait.h src/proxy/wait.c \
    include/hearth/proxy/worker.h

unit_tests += t/unit/test_hotkeys
t_unit_test_hotkeys_SOURCES = t/unit/test_hotkeys.c
