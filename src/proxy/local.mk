libhearth_a_SOURCES += \
    include/hearth/proxy/cache/cache.h src/proxy/cache/cache.c \
    include/hearth/proxy/cache/entries.h src/proxy/cache/entries.c \
    include/hearth/proxy/cache/fills.h src/proxy/cache/fills.c \
    include/hearth/proxy/cache/misses.h src/proxy/cache/misses.c \
    include/hearth/proxy/cache/parts.h src/proxy/cache/parts.c \
    include/hearth/proxy/cache/scopes.h src/proxy/cache/scopes.c \
    include/hearth/proxy/cache/write_set.h src/proxy/cache/write_set.c \
    include/hearth/proxy/client/client.h src/proxy/client/client.c \
    include/hearth/proxy/client/cork.h src/proxy/client/cork.c \
    include/hearth/proxy/client/job.h \
    include/hearth/proxy/client/limits.h src/proxy/client/limits.c \
    include/hearth/proxy/client/post.h src/proxy/client/post.c \
    include/hearth/proxy/client/request.h src/proxy/client/request.c \
    include/hearth/proxy/client/session.h src/proxy/client/session.c \
    include/hearth/proxy/client/transaction.h src/proxy/client/transaction.c \
    include/hearth/proxy/cluster/redirect.h src/proxy/cluster/redirect.c \
    include/hearth/proxy/cluster/scatter.h src/proxy/cluster/scatter.c \
    include/hearth/proxy/commands/auth.h src/proxy/commands/auth.c \
    include/hearth/proxy/commands/client.h src/proxy/commands/client.c \
    include/hearth/proxy/commands/connection.h src/proxy/commands/connection.c \
    include/hearth/proxy/commands/emulation.h src/proxy/commands/emulation.c \
    include/hearth/proxy/commands/login.h src/proxy/commands/login.c \
    include/hearth/proxy/commands/login_queue.h src/proxy/commands/login_queue.c \
    include/hearth/proxy/commands/monitor.h src/proxy/commands/monitor.c \
    include/hearth/proxy/commands/multi.h src/proxy/commands/multi.c \
    include/hearth/proxy/commands/multi_buffered.h src/proxy/commands/multi_buffered.c \
    include/hearth/proxy/commands/multi_whole.h src/proxy/commands/multi_whole.c \
    include/hearth/proxy/commands/presentation.h src/proxy/commands/presentation.c \
    include/hearth/proxy/commands/pubsub.h src/proxy/commands/pubsub.c \
    include/hearth/proxy/commands/recall.h src/proxy/commands/recall.c \
    include/hearth/proxy/commands/step.h \
    include/hearth/proxy/commands/tracking.h src/proxy/commands/tracking.c \
    include/hearth/proxy/commands/tunnel.h src/proxy/commands/tunnel.c \
    include/hearth/proxy/commands/wait.h src/proxy/commands/wait.c \
    include/hearth/proxy/commands/wait_shared.h src/proxy/commands/wait_shared.c \
    include/hearth/proxy/core/client_info.h src/proxy/core/client_info.c \
    include/hearth/proxy/core/counters.h \
    include/hearth/proxy/core/hotkeys.h src/proxy/core/hotkeys.c \
    include/hearth/proxy/core/registry.h src/proxy/core/registry.c \
    include/hearth/proxy/core/routing.h \
    include/hearth/proxy/core/shared_state.h src/proxy/core/shared_state.c \
    include/hearth/proxy/core/users.h src/proxy/core/users.c \
    include/hearth/proxy/core/waste.h src/proxy/core/waste.c \
    include/hearth/proxy/core/worker.h \
    include/hearth/proxy/cron.h src/proxy/cron.c \
    include/hearth/proxy/dispatch.h src/proxy/dispatch.c \
    include/hearth/proxy/pool/identity.h src/proxy/pool/identity.c \
    include/hearth/proxy/pool/link_login.h src/proxy/pool/link_login.c \
    include/hearth/proxy/pool/memo.h src/proxy/pool/memo.c \
    include/hearth/proxy/pool/private_link.h src/proxy/pool/private_link.c \
    include/hearth/proxy/pool/rights.h src/proxy/pool/rights.c \
    include/hearth/proxy/pool/scope.h src/proxy/pool/scope.c \
    include/hearth/proxy/pool/shared_link.h src/proxy/pool/shared_link.c \
    include/hearth/proxy/pool/touch.h src/proxy/pool/touch.c \
    include/hearth/proxy/proxy.h src/proxy/proxy.c \
    include/hearth/proxy/read/assembly.h src/proxy/read/assembly.c \
    include/hearth/proxy/read/fetch.h src/proxy/read/fetch.c \
    include/hearth/proxy/read/field_ttl.h src/proxy/read/field_ttl.c \
    include/hearth/proxy/read/freshness.h src/proxy/read/freshness.c \
    include/hearth/proxy/read/join.h src/proxy/read/join.c \
    include/hearth/proxy/read/lookahead.h src/proxy/read/lookahead.c \
    include/hearth/proxy/read/lookup.h src/proxy/read/lookup.c \
    include/hearth/proxy/read/mget.h src/proxy/read/mget.c \
    include/hearth/proxy/read/observe.h src/proxy/read/observe.c \
    include/hearth/proxy/read/thrift.h src/proxy/read/thrift.c \
    include/hearth/proxy/read/verify.h src/proxy/read/verify.c \
    include/hearth/proxy/route/binding.h src/proxy/route/binding.c \
    include/hearth/proxy/route/forward.h src/proxy/route/forward.c \
    include/hearth/proxy/route/gather.h src/proxy/route/gather.c \
    include/hearth/proxy/route/pushes.h src/proxy/route/pushes.c \
    include/hearth/proxy/route/retry.h src/proxy/route/retry.c \
    include/hearth/proxy/route/route.h src/proxy/route/route.c \
    include/hearth/proxy/routing.h src/proxy/routing.c \
    include/hearth/proxy/dismiss.h src/proxy/dismiss.c \
    include/hearth/proxy/serve.h src/proxy/serve.c

unit_tests += t/unit/test_dispatch
t_unit_test_dispatch_SOURCES = t/unit/test_dispatch.c

unit_tests += t/unit/test_hotkeys
t_unit_test_hotkeys_SOURCES = t/unit/test_hotkeys.c
