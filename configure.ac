AC_PREREQ([2.69])
AC_INIT([Hearth], [0.1.0], [], [hearth])
AC_CONFIG_SRCDIR([include/hearth/config/config.h])
AC_CONFIG_AUX_DIR([build-aux])
AM_INIT_AUTOMAKE([1.14 foreign subdir-objects tar-ustar -Wall -Wno-extra-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_PROG_SED
AC_SYS_LARGEFILE
PKG_PROG_PKG_CONFIG

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [make compiler warnings fatal])])
AS_IF([test "$enable_werror" = yes], [WERROR_CFLAGS=-Werror])
AC_SUBST([WERROR_CFLAGS])

# A hit crosses several modules, so inlining between them pays. The archiver has to understand
# the compiler's objects, which only a trial can show.
AC_ARG_ENABLE([lto], [AS_HELP_STRING([--disable-lto], [build without link-time optimisation])])
AC_CHECK_TOOL([AR], [ar])
AC_PROG_RANLIB
AC_SUBST([ARFLAGS], [cr])
AS_IF([test "$enable_lto" != no], [
    AC_MSG_CHECKING([for link-time optimisation])
    echo 'int part(void); int part(void) { return 0; }' >conftest-part.c
    echo 'int part(void); int main(void) { return part(); }' >conftest-main.c
    for flag in -flto=auto -flto; do
        AS_IF([{ $CC $CFLAGS $flag -c conftest-part.c &&
                 $AR $ARFLAGS conftest.a conftest-part.$OBJEXT && $RANLIB conftest.a &&
                 $CC $CFLAGS $flag $LDFLAGS -o conftest conftest-main.c conftest.a
               } >&AS_MESSAGE_LOG_FD 2>&1], [LTO_CFLAGS=$flag; break])
    done
    rm -f conftest*
    AC_MSG_RESULT([${LTO_CFLAGS:-no}])
])
AC_SUBST([LTO_CFLAGS])

AC_SEARCH_LIBS([pow], [m])
PKG_CHECK_MODULES([LIBRARIES], [libevent >= 2.1 hiredis >= 0.14
                                openssl >= 3 libxxhash >= 0.8])

AC_ARG_WITH([jemalloc],
    [AS_HELP_STRING([--without-jemalloc], [use the C library's allocator, as sanitizers need])])
AS_IF([test "$with_jemalloc" != no], [
    PKG_CHECK_MODULES([JEMALLOC], [jemalloc >= 5])
    AC_DEFINE([HAVE_JEMALLOC])
])

PKG_CHECK_MODULES([CHECK], [check >= 0.12], [have_check=yes], [
    have_check=no
    AC_MSG_WARN([Check is missing: Hearth will build, but make check will fail])
])
AM_CONDITIONAL([HAVE_CHECK], [test "$have_check" = yes])

AC_ARG_ENABLE([fuzzer],
    [AS_HELP_STRING([--enable-fuzzer], [link the programs in t/fuzz with libFuzzer (needs clang)])])
AM_CONDITIONAL([FUZZER], [test "$enable_fuzzer" = yes])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
