libhearth_a_SOURCES += \
    include/hearth/net/listener.h src/net/listener.c \
    include/hearth/net/loop.h src/net/loop.c \
    include/hearth/net/resolver.h src/net/resolver.c \
    include/hearth/net/socket.h src/net/socket.c \
    include/hearth/net/stream.h src/net/stream.c \
    include/hearth/net/tls.h src/net/tls.c \
    include/hearth/net/transport.h src/net/transport.c
