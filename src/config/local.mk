libhearth_a_SOURCES += \
    include/hearth/config/announce.h src/config/announce.c \
    include/hearth/config/arguments.h src/config/arguments.c \
    include/hearth/config/config.h src/config/config.c src/config/check.c \
    include/hearth/config/directive.h src/config/directive.c src/config/table.c \
    include/hearth/config/environment.h src/config/environment.c \
    include/hearth/config/file.h src/config/file.c \
    include/hearth/config/manual.h src/config/manual.c \
    include/hearth/config/password.h src/config/password.c \
    include/hearth/config/settings.h \
    include/hearth/config/content.h src/config/content.c \
    include/hearth/config/url.h src/config/url.c \
    include/hearth/config/value.h src/config/value.c src/config/quantity.c src/config/lists.c \
    include/hearth/config/warnings.h src/config/warnings.c

unit_tests += t/unit/test_config_arguments t/unit/test_config_file t/unit/test_config_manual \
    t/unit/test_config_password t/unit/test_config_values
t_unit_test_config_arguments_SOURCES = t/unit/test_config_arguments.c
t_unit_test_config_file_SOURCES = t/unit/test_config_file.c
t_unit_test_config_manual_SOURCES = t/unit/test_config_manual.c
t_unit_test_config_password_SOURCES = t/unit/test_config_password.c
t_unit_test_config_values_SOURCES = t/unit/test_config_values.c
