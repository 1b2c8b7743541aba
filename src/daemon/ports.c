#include "hearth/daemon/ports.h"

enum port_kind {
    PORT_PLAIN,
    PORT_TLS,
    PORT_ADMIN,
    PORT_SENTINEL,
    PORT_HTTP,
    PORT_KINDS
};

static const char *const kind_names[PORT_KINDS] = {"clients", "TLS clients", "admin commands",
                                                   "Sentinel clients", "HTTP"};

struct port {
    struct address address;
    enum port_kind kind;
    struct listener *listener;
    bool serving; /* as this kind */
};

static struct port *find(const struct ports *ports, const struct address *address)
{
    for (size_t i = 0; ports && i < ports->count; i++)
        if (address_equal(&ports->items[i].address, address))
            return &ports->items[i];
    return NULL;
}

/* config_check has made sure that no address comes twice. */
static void list_wanted(struct ports *ports, const struct config *config)
{
    const struct config_addresses *lists[PORT_KINDS] = {
        &config->listen, &config->tls_listen, &config->admin_listen, &config->sentinel_listen,
        &config->metrics_listen};
    size_t total = 0;
    for (enum port_kind kind = 0; kind < PORT_KINDS; kind++)
        total += lists[kind]->count;
    *ports = (struct ports){.items = memory_zeroed(total, sizeof(struct port))};
    for (enum port_kind kind = 0; kind < PORT_KINDS; kind++) {
        for (size_t i = 0; i < lists[kind]->count; i++) {
            const struct address *address = &lists[kind]->items[i];
            ports->items[ports->count++] = (struct port){.address = *address, .kind = kind};
        }
    }
}

void ports_inherit(struct ports *ports, const struct handover *handover, struct loop *loop)
{
    *ports = (struct ports){.items = memory_zeroed(handover->socket_count, sizeof(struct port))};
    for (size_t i = 0; i < handover->socket_count; i++) {
        const struct listener_socket *socket = &handover->sockets[i];
        struct port *port = find(ports, &socket->address);
        if (!port) {
            port = &ports->items[ports->count++];
            *port = (struct port){.address = socket->address, .kind = PORT_KINDS};
        }
        port->listener = listener_adopt(loop, port->listener, socket);
    }
}

void ports_share(const struct ports *ports, struct handover *handover)
{
    struct listener_socket socket;
    for (size_t i = 0; i < ports->count; i++)
        for (size_t j = 0; listener_lend(ports->items[i].listener, j, &socket); j++)
            handover_add_socket(handover, &socket);
}

const struct address *ports_find_unwanted(const struct ports *ports, const struct config *config)
{
    struct ports wanted;
    list_wanted(&wanted, config);
    const struct address *unwanted = NULL;
    for (size_t i = 0; !unwanted && i < ports->count; i++)
        if (!find(&wanted, &ports->items[i].address))
            unwanted = &ports->items[i].address;
    free(wanted.items);
    return unwanted;
}

static bool open_wanted(struct ports *ports, const struct ports *running, struct loop *loop,
                        struct error *error)
{
    struct listener **replaced = memory_zeroed(running->count, sizeof(struct listener *));
    size_t replaced_count = 0;
    for (size_t i = 0; i < running->count; i++) {
        const struct port *old = &running->items[i];
        struct port *port = find(ports, &old->address);
        if (port) {
            port->listener = old->listener;
            port->serving = port->kind == old->kind;
        } else {
            replaced[replaced_count++] = old->listener;
        }
    }
    bool opened = true;
    for (struct port *port = ports->items; opened && port < ports->items + ports->count; port++) {
        if (!port->listener)
            port->listener = listener_open(loop, &port->address, replaced, replaced_count, error);
        opened = port->listener != NULL;
    }
    free(replaced);
    return opened;
}

bool ports_prepare(struct ports *ports, const struct ports *running, const struct config *config,
                   struct loop *loop, struct error *error)
{
    list_wanted(ports, config);
    if (open_wanted(ports, running, loop, error))
        return true;
    ports_close(ports, running);
    return false;
}

void ports_serve(struct ports *ports, const struct port_services *services)
{
    listener_callback *callbacks[PORT_KINDS] = {services->plain, services->tls, services->admin,
                                                services->sentinel};
    for (size_t i = 0; i < ports->count; i++) {
        struct port *port = &ports->items[i];
        if (port->serving)
            continue;
        if (port->kind == PORT_HTTP)
            listener_serve_http(port->listener, services->http);
        else
            listener_serve(port->listener, callbacks[port->kind], services->context);
        port->serving = true;
        log_write(LOG_NOTICE, "listening on %s for %s", address_format(&port->address).text,
                  kind_names[port->kind]);
    }
}

void ports_close(struct ports *ports, const struct ports *kept)
{
    for (size_t i = 0; i < ports->count; i++) {
        const struct port *port = &ports->items[i];
        if (port->listener && !find(kept, &port->address))
            listener_close(port->listener);
    }
    free(ports->items);
    *ports = (struct ports){0};
}

void ports_release(struct ports *ports)
{
    for (size_t i = 0; i < ports->count; i++)
        listener_release(ports->items[i].listener);
    free(ports->items);
    *ports = (struct ports){0};
}
