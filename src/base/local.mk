libhearth_a_SOURCES += \
    include/hearth/base/list.h include/hearth/base/policy.h include/hearth/base/random.h \
    include/hearth/base/address.h src/base/address.c \
    include/hearth/base/assert.h src/base/assert.c \
    include/hearth/base/buffer.h src/base/buffer.c \
    include/hearth/base/clock.h src/base/clock.c \
    include/hearth/base/error.h src/base/error.c \
    include/hearth/base/glob.h src/base/glob.c \
    include/hearth/base/hash.h src/base/hash.c \
    include/hearth/base/log.h src/base/log.c \
    include/hearth/base/memory.h src/base/memory.c \
    include/hearth/base/slice.h src/base/slice.c \
    include/hearth/base/buffer_queue.h src/base/buffer_queue.c \
    include/hearth/base/text.h src/base/text.c \
    include/hearth/base/words.h src/base/words.c

unit_tests += t/unit/test_base
t_unit_test_base_SOURCES = t/unit/test_base.c
