libhearth_a_SOURCES += \
    include/hearth/admin/call.h \
    include/hearth/admin/commands.h src/admin/commands.c \
    include/hearth/admin/stats.h src/admin/stats.c \
    include/hearth/admin/connection.h src/admin/connection.c \
    include/hearth/admin/host.h src/admin/host.c \
    include/hearth/admin/http.h src/admin/http.c \
    include/hearth/admin/info.h src/admin/info.c \
    include/hearth/admin/keys.h src/admin/keys.c \
    include/hearth/admin/metrics.h src/admin/metrics.c \
    include/hearth/admin/prefixes.h src/admin/prefixes.c \
    include/hearth/admin/process.h src/admin/process.c \
    include/hearth/admin/sentinel_port.h src/admin/sentinel_port.c \
    include/hearth/admin/sessions.h src/admin/sessions.c \
    include/hearth/admin/status.h src/admin/status.c \
    include/hearth/admin/snapshot.h src/admin/snapshot.c

# The status page is compiled in, so that the program needs no files of its own.
nodist_libhearth_a_SOURCES = src/admin/status_page.c
CLEANFILES += src/admin/status_page.c
EXTRA_DIST += src/admin/status.html

src/admin/status_page.c: $(srcdir)/src/admin/status.html
	$(AM_V_GEN)$(MKDIR_P) src/admin && { \
	    echo '#include "hearth/admin/status.h"' && \
	    echo 'const unsigned char status_page[] = {' && \
	    od -An -v -tu1 $(srcdir)/src/admin/status.html | $(SED) 's/[0-9][0-9]*/&,/g' && \
	    echo '0};'; } >$@.tmp && mv $@.tmp $@
