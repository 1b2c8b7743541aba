libhearth_a_SOURCES += \
    include/hearth/tier/ghosts.h \
    include/hearth/tier/adaptive.h src/tier/adaptive.c \
    include/hearth/tier/array.h src/tier/array.c \
    include/hearth/tier/churn.h src/tier/churn.c \
    include/hearth/tier/reclaim.h src/tier/reclaim.c \
    include/hearth/tier/entry.h src/tier/entry.c \
    include/hearth/tier/eviction.h src/tier/eviction.c \
    include/hearth/tier/expires.h src/tier/expires.c \
    include/hearth/tier/family.h src/tier/family.c \
    include/hearth/tier/forecast.h src/tier/forecast.c \
    include/hearth/tier/inspection.h src/tier/inspection.c \
    include/hearth/tier/keyspace.h src/tier/keyspace.c \
    include/hearth/tier/lazyfree.h src/tier/lazyfree.c \
    include/hearth/tier/policy.h src/tier/policy.c \
    include/hearth/tier/scopes.h src/tier/scopes.c \
    include/hearth/tier/sweep.h src/tier/sweep.c \
    include/hearth/tier/table.h src/tier/table.c \
    include/hearth/tier/tier.h src/tier/tier.c

EXTRA_DIST += t/unit/tier_fixture.h
unit_tests += t/unit/test_tier
t_unit_test_tier_SOURCES = t/unit/test_tier.c
unit_tests += t/unit/test_tier_adaptive
t_unit_test_tier_adaptive_SOURCES = t/unit/test_tier_adaptive.c
unit_tests += t/unit/test_tier_eviction
t_unit_test_tier_eviction_SOURCES = t/unit/test_tier_eviction.c
unit_tests += t/unit/test_tier_model
t_unit_test_tier_model_SOURCES = t/unit/test_tier_model.c
unit_tests += t/unit/test_tier_sweep
t_unit_test_tier_sweep_SOURCES = t/unit/test_tier_sweep.c
unit_tests += t/unit/test_tier_tables
t_unit_test_tier_tables_SOURCES = t/unit/test_tier_tables.c
