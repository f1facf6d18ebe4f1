#include "common/net/socket.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    LISTEN_BACKLOG = 65535, /* the kernel lowers it to net.core.somaxconn */
    KEEPALIVE_IDLE_S = 120,
    KEEPALIVE_INTERVAL_S = 30,
    KEEPALIVE_PROBES = 4,
};

static void set_option(int socket, int level, int name, int value)
{
    setsockopt(socket, level, name, &value, sizeof(value));
}

static int listen_on(const struct addrinfo *candidate)
{
    int listener = socket(candidate->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (listener < 0)
        return -1;
    set_option(listener, SOL_SOCKET, SO_REUSEADDR, 1);
    /* Accepted sockets inherit these options. */
    socket_tune(listener);
    if (bind(listener, candidate->ai_addr, candidate->ai_addrlen) == 0 &&
        listen(listener, LISTEN_BACKLOG) == 0)
        return listener;
    int cause = errno;
    close(listener);
    errno = cause;
    return -1;
}

int socket_listen(const struct address *address, struct error *error)
{
    char port[sizeof("65535")];
    snprintf(port, sizeof(port), "%u", address->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found;
    int status = getaddrinfo(address->host, port, &hints, &found);
    if (status != 0) {
        error_format(error, "cannot listen on %s: %s", address->text, gai_strerror(status));
        return -1;
    }

    int listener = listen_on(found);
    if (listener < 0 && errno == EADDRINUSE)
        error_format(error,
                     "cannot listen on %s: port %u is already in use; stop what is using it or "
                     "choose another port",
                     address->text, address->port);
    else if (listener < 0)
        error_format(error, "cannot listen on %s: %s", address->text, strerror(errno));
    freeaddrinfo(found);
    return listener;
}

void socket_tune(int socket)
{
    set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    set_option(socket, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S);
    set_option(socket, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);
}

static struct address end_of(int socket, bool is_peer)
{
    struct address end = {.text = "unknown"};
    struct sockaddr_storage storage = {0};
    socklen_t length = sizeof(storage);
    if ((is_peer ? getpeername : getsockname)(socket, (struct sockaddr *)&storage, &length) == 0)
        address_from_socket(&end, (struct sockaddr *)&storage);
    return end;
}

struct address socket_peer(int socket)
{
    return end_of(socket, true);
}

struct address socket_local(int socket)
{
    return end_of(socket, false);
}
