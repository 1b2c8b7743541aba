libhearth_a_SOURCES += \
    include/hearth/resp/command.h src/resp/command.c \
    src/resp/command_table.c \
    include/hearth/resp/framer.h src/resp/framer.c \
    include/hearth/resp/parser.h src/resp/parser.c \
    include/hearth/resp/reader.h src/resp/reader.c \
    include/hearth/resp/slot.h src/resp/slot.c \
    include/hearth/resp/writer.h src/resp/writer.c

unit_tests += t/unit/test_parser
t_unit_test_parser_SOURCES = t/unit/test_parser.c
unit_tests += t/unit/test_framer
t_unit_test_framer_SOURCES = t/unit/test_framer.c
